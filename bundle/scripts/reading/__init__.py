"""Read scans as people have them, and refuse what cannot be trusted."""

from .load import LoadImageScand, read_scan
from .scan import Scan, ScanInfo

__all__ = ["LoadImageScand", "Scan", "ScanInfo", "read_scan"]
