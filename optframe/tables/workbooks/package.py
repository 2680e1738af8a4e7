"""Finds the parts of the zip archive that an .xlsx or .xlsb workbook is (ECMA-376, part 2)."""

from xml.etree import ElementTree
from zipfile import ZipFile


def read_part(archive: ZipFile, name: str) -> bytes:
    """The bytes of a file in the archive, or none. Names match in any letter case and with either slash."""
    for stored in archive.namelist():
        if stored.replace("\\", "/").lower() == name.lower():
            return archive.read(stored)
    return b""


def linked_part(archive: ZipFile, workbook: str, link: str) -> bytes:
    """The part that the relationship with the id `link` leads to from xl/`workbook`."""
    links = ElementTree.fromstring(read_part(archive, f"xl/_rels/{workbook}.rels"))
    target = {entry.get("Id"): entry.attrib["Target"] for entry in links}[link].lstrip("/")
    return read_part(archive, target) or read_part(archive, f"xl/{target}")


def local_name(name: str) -> str:
    """An XML name without its namespace."""
    return name.rpartition("}")[2]
