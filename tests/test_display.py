"""No result passes a label's terminal codes on."""

import jcrr


def test_no_summary_holds_an_escape_code():
    label = "\x1b[2Jred\x9b"
    design = jcrr.Design([40, 40, 40, 0], phi=0.7, p=0.6, groups={"ring": [label, "blue"]})
    data = jcrr.simulate(design, seed=1)
    fit, constant = jcrr.fit(jcrr.Model(data, phi="~ 0 + ring")), jcrr.fit(jcrr.Model(data))
    ranking = jcrr.compare({label: fit, "constant": constant})
    for result in (data, fit, ranking, jcrr.bootstrap(fit, replicates=5)):
        assert "[2Jred" in result.summary()
        for text in (result.summary(), str(result), repr(result)):
            assert not {"\x1b", "\x9b"} & set(text)
