"""Body mass as a continuous covariate and as three states, as in Bonner and Schwarz (2006, Figure 1).

The voles are simulated from that paper's estimates, under which mass hardly affects survival or capture.
"""

import numpy as np
from matplotlib.figure import Figure
from published import HERE, output

import jcrr

data = jcrr.read(HERE / "data" / "voles.csv")
continuous = jcrr.fit(jcrr.Model(data, phi="~ mass", p="~ mass", process=jcrr.Wiener("mass", initial=None)))
print(continuous, end="\n\n")

# To the nearest gram, the classes are up to 33, 34 to 45, and over 45. No vole was seen to skip a class.
breaks = [33.5, 45.5]
classes = jcrr.fit(
    jcrr.Model(
        data.cut("mass", breaks, labels=["light", "middle", "heavy"]),
        phi="~ state",
        p="~ state",
        psi="~ 0 + state:to:time",
        fix={"psi": {"state != 'middle' and to != 'middle'": 0}},
    )
)
print(classes, end="\n\n")

missed = jcrr.decode(continuous).occasions.query("event == 'unseen' and alive > 0.999")
print("The mass of voles that were missed, and seen again later", missed.head().round(2), sep="\n")

masses = data.varying["mass"][~np.isnan(data.varying["mass"])]
medians = [np.median(masses[np.digitize(masses, breaks) == at]) for at in range(3)]
figure = Figure(figsize=(9, 4), layout="constrained")
for ax, rate, title in zip(figure.subplots(1, 2), ("phi", "p"), ("Survival", "Capture"), strict=True):
    jcrr.plot(continuous, rate, x="mass", ax=ax, label="Continuous")
    table = classes.predict(rate)
    errors = table["estimate"] - table["lower"], table["upper"] - table["estimate"]
    ax.errorbar(medians, table["estimate"], errors, fmt="o", color="black", capsize=3, label="Three classes")
    for limit in breaks:
        ax.axvline(limit, color="grey", linestyle=":", linewidth=0.8)
    ax.set(xlabel="Body mass (g)", ylabel=f"{title} probability", ylim=(0.5, 1))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.05))
figure.savefig(output("voles.png"))
