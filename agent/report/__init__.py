"""The HTML report: cycles in, one offline file out."""
