"""From labelled data and keywords to a request in bare arrays."""
