"""Survival of Soay sheep against August weight, in four age classes (Michelot et al. 2016, section 5.2).

About half of the weights are missing, and are integrated out under an AR1 process for each class. These are
829 sheep of 1986-97, not the paper's 1,344. The table lists every living sheep in every year, so p is 1.
"""

from published import folder, output

import jcrr

data = jcrr.read(folder() / "soay" / "soay.csv", age="age")
print(data)

stage = "bins(Age, [1, 2, 7])"
model = jcrr.Model(
    data,
    phi=f"~ s(weight, by={stage})",
    p=1,
    process=jcrr.AR1("weight", by=stage, initial=f"~ {stage}"),
)
fit = jcrr.fit(model)
print(fit)
jcrr.save(fit, output("soay.jcrr"))

figure = jcrr.plot(fit)
(ax,) = figure.axes
ax.set(xlabel="August weight (kg)", ylabel="Annual survival")
for text, name in zip(
    ax.get_legend().get_texts(), ["Lambs", "Yearlings", "Adults (2-6)", "Seniors (7+)"], strict=True
):
    text.set_text(name)
figure.savefig(output("soay.png"))
