import pytest

from builders import ROOT
from rnpv import InputError, Params, load_params


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "params.yaml").write_text(text, encoding)
    return load_params(tmp_path / "params.yaml")


def test_the_shipped_file_holds_the_defaults():
    assert load_params(ROOT / "pipeline" / "rnpv" / "scaffold" / "params.yaml") == Params()
    example = load_params(ROOT / "params.yaml").model_dump(
        exclude={"economy": True, "allowance": {"basis"}}
    )
    assert Params(**example) == Params()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "valuation:\n  discount_rats: [0.1]",
            'valuation.discount_rats.*Did you mean "discount_rates"',
        ),
        ("valution: {}", 'Did you mean "valuation"'),
        ("recovery: {assumption: {mean: 0.2, sdd: 1}}", 'Did you mean "sd"'),
        ("valuation: {discount_rate: 6}", "Write 0.05 for 5%"),
        ("valuation: {discount_rate: no}", "expected a number"),
        ("data: {as_of: 2011-13}", "YYYY-MM"),
        ("data: {as_of: 2011-02-30}", "not valid YAML"),
        ("data: {}\ndata: {}", "line 2.*given twice"),
        ("regimes: {bad_periods: [[2010-05, 2009-01]]}", "ends before it starts"),
        ("data: {arrears_days: 60}", "is no setting"),
        ("- a list", "expected keys"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"params.yaml.*{cause}"):
        load(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ordinary_spellings(tmp_path, encoding):
    text = "data: {as_of: 2011-12-31, segments: grade}\nregimes:\nreport: {currency: €}"
    params = load(tmp_path, text, encoding)
    assert (params.data.as_of, params.data.segments) == ("2011-12", ("grade",))
    assert params.report.currency == "€"
