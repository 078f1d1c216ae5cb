import pytest

from weirwatch.agent.settings.load import load_site
from weirwatch.drivers.errors import InputError


def password(folder, spelling):
    config = folder / "site.yaml"
    config.write_text(f"period: 1s\ntags:\n  a:\noperators:\n  anna:\n    password: {spelling}\n")
    return load_site(config).operators["anna"].password


@pytest.mark.parametrize("spelling", ["${PLANT_WORD}", "{file: word}", "{credential: word}"])
def test_a_secret_comes_from_where_the_site_file_says(tmp_path, monkeypatch, spelling):
    secret = password(tmp_path, spelling)
    with pytest.raises(InputError, match="(?i)word"):
        secret.reveal()
    (tmp_path / "word").write_bytes(b"\xef\xbb\xbfopen sesame\r\n")
    monkeypatch.setenv("PLANT_WORD", "open sesame")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert secret.reveal() == "open sesame"
    assert "sesame" not in repr(secret)


@pytest.mark.parametrize("spelling", ["sesame", "{sesame}", "[sesame]", "$sesame"])
def test_a_secret_in_the_site_file_is_refused_and_not_repeated(tmp_path, spelling):
    with pytest.raises(InputError, match=":6: operators.anna.password: a secret may not") as error:
        password(tmp_path, spelling)
    assert "sesame" not in str(error.value)
