"""Charts and the PDF. Each chart is one ReportLab drawing, which pages show as SVG."""
