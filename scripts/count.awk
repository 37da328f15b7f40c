# Totals from meson's test logs. A test that prints its cases counts by those, any other as one; one that
# fails always counts at least one failure.
function close_test() {
    if (result == "exit status 77")
        skipped++
    else if (result != "" && result != "exit status 0" && !failed_here)
        failed++
    else if (result != "" && !has_cases)
        passed++
    result = ""; has_cases = failed_here = 0
}
/^test: / { close_test() }
/^result: / { result = $0; sub(/^result: +/, "", result) }
/^cases passed / { passed += $3; failed += $5; skipped += $7; has_cases = 1; failed_here = $5 }
END {
    close_test()
    printf "%d passed, %d failed%s\n", passed, failed, skipped ? ", " skipped " skipped" : ""
}
