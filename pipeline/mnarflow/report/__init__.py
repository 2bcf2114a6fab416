"""The report. Import its modules by name: `mnarflow check` must not load plotting or sampling."""
