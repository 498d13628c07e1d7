"""Text tables and workbooks. docs/tables.md says how one is understood.

text → layout → exports → roles → body → assembly
"""

from pathlib import Path

from bcidl.readers.channels import to_streams
from bcidl.readers.options import ReadOptions
from bcidl.readers.tables.exports import recognise
from bcidl.readers.tables.layout import find_layout
from bcidl.readers.tables.roles import assign_roles
from bcidl.readers.tables.text import Text, with_text
from bcidl.recording import Recording

__all__ = ["read_table"]

_MOST_SECTIONS = 16


def read_table(path: Path, options: ReadOptions) -> tuple[Recording, float]:
    """The recording, and its first sample's time on the table's own clock."""
    return with_text(path, options, lambda text: _read(text, options))


def _read(text: Text, options: ReadOptions) -> tuple[Recording, float]:
    # These two need pandas, which the binary formats that borrow `clock` and `headings` shouldn't wait for.
    from bcidl.readers.tables.assembly import assemble
    from bcidl.readers.tables.body import read_body

    options.mark_used("delimiter", "decimal", "header", "names", "time")
    sections, notes, line = [], [], 0
    for _ in range(_MOST_SECTIONS):
        layout = find_layout(text, options, line)
        recognise(layout)
        assign_roles(layout, options)
        body = read_body(text, layout)
        sections.append(assemble(layout, body, options))
        notes += layout.notes
        if body.next_section is None:
            break
        line = body.next_section
    if text.doubtful:
        notes.append(
            f'The text is read as Windows-1252 ("{text.doubtful}"); data.read.encoding sets another code page.'
        )
    recording = Recording(
        to_streams((channel for section in sections for channel in section.channels), "emg"),
        sorted((event for section in sections for event in section.events), key=lambda event: event.onset),
        columns={name: column for section in sections for name, column in section.columns.items()},
        notes=list(dict.fromkeys(notes)),
    )
    return recording, sections[0].origin
