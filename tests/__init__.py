# A regular package, so that a "tests" package that some dependency installs cannot shadow it.
