"""What the command writes to standard output arrives whole."""

import io
import sys

import pandas as pd

import jcrr
from jcrr.cli import main


def test_csv_on_standard_output_is_utf_8_whatever_its_encoding(tmp_path, monkeypatch):
    design = jcrr.Design([40, 40, 40, 0], phi=0.7, p=0.6, groups={"site": ["Łeba", "Tromsø"]})
    jcrr.simulate(design, seed=1).write(path := tmp_path / "birds.csv")
    monkeypatch.setattr(jcrr, "enable_cache", lambda: None, raising=False)
    stream = io.TextIOWrapper(written := io.BytesIO(), encoding="cp1252", errors="backslashreplace")
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(["fit", str(path), "--phi", "~ 0 + site", "--csv", "-"]) == 0
    assert set(pd.read_csv(io.BytesIO(written.getvalue()))["site"].dropna()) == {"Łeba", "Tromsø"}


def test_help_keeps_square_brackets(capsys):
    main(["sample", "--help"])
    text = capsys.readouterr().out
    assert "phi[mass]=Normal(0," in text and "phi[*]=flat" in text and "\\[" not in text
