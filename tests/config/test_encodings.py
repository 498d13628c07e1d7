import pytest

from bcidl.config.text import read_yaml
from bcidl.errors import UserError
from bcidl.runtime.control import load_control

TEXT = "# amplitudes in µV\r\nrest: détente\r\nparts:\r\n  - majority: {votes: 3}\r\n"


@pytest.mark.parametrize("read", [read_yaml, load_control])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_studies_and_control_files_load_as_windows_editors_save_them(tmp_path, read, encoding):
    (tmp_path / "a.yaml").write_bytes(TEXT.encode(encoding))
    assert read(tmp_path / "a.yaml")["rest"] == "détente"


@pytest.mark.parametrize("read", [read_yaml, load_control])
def test_a_tab_is_named_as_the_fault(tmp_path, read):
    (tmp_path / "a.yaml").write_text(TEXT.replace("  -", "\t-").replace("\r", ""), "utf-8")
    with pytest.raises(UserError, match="Line 4 is indented with a tab"):
        read(tmp_path / "a.yaml")
