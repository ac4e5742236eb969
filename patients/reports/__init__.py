"""What a patient's results say, on their pages and as PDFs, and the signature that freezes a report."""
