"""Reports. Each kind builds one `Document`, which becomes HTML, PDF or a workbook."""

from pems.reports.saving import write_report as write_report
