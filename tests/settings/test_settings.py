import pytest

import pems


def loaded(tmp_path, text, encoding="utf-8"):
    (tmp_path / "unit.toml").write_bytes(text.encode(encoding))
    return pems.load_settings(tmp_path / "unit.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_saved_by_any_windows_editor(tmp_path, encoding):
    assert loaded(tmp_path, '[site]\r\nfacility = "Café"\r\n', encoding).site.facility == "Café"


def test_every_mistake_is_named_with_a_hint(tmp_path):
    with pytest.raises(pems.InputError) as raised:
        loaded(tmp_path, 'timezone = "UTC"\n[targets.NOx]\nunit = "ppm"\nspan = -1\n[data]\nclock = "America/Chicgo"')
    for hint in ("belongs under [data]", "Did you mean 'units'", "targets.NOx.span", "'America/Chicago'"):
        assert hint in str(raised.value)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("version = 3", "Upgrade"),
        ("[site]\nunit = B 1", "line 2.*straight quotes"),
        ('[model]\nfamily = "linear\xa0"', "no-break space"),
        ("[model]\nseed = 1\xa0000", "without spaces"),
        ("[model]\nseed = 1\nseed = 2", "twice"),
        ('[qa]\nhistory = "C:\\Users\\qa.json"', "single quotes"),
    ],
)
def test_a_file_that_cannot_be_read(tmp_path, text, said):
    with pytest.raises(pems.InputError, match=said):
        loaded(tmp_path, text)


def test_a_relative_path_is_from_the_settings_folder(tmp_path):
    assert loaded(tmp_path, '[qa]\nhistory = "qa.json"').qa.history == tmp_path / "qa.json"


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u200b"])
def test_pasted_spaces_do_no_harm(tmp_path, space):
    assert loaded(tmp_path, f'[model]\n{space}family{space}= "linear"').model.family == "linear"
