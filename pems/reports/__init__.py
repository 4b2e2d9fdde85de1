"""Reports. Each kind builds one `Document`, which becomes HTML, PDF or a workbook."""

from pems.reports.saving import write_report

__all__ = ["write_report"]
