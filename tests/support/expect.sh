# For the tests that are shell scripts: a scratch folder, `expect`, and the closing counts.
passed=0 failed=0
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# expect STATUS PATTERN COMMAND...: the exit status, and an extended regular expression for its output, in
# which line ends are spaces.
expect() {
    local wanted=$1 pattern=$2 status=0
    shift 2
    "$@" >"$scratch/output" 2>&1 || status=$?
    if [[ $status == $wanted && $(tr '\n' ' ' <"$scratch/output") =~ $pattern ]]; then
        passed=$((passed + 1))
    else
        failed=$((failed + 1))
        printf 'FAILED: %s\n  wanted status %s and /%s/, got %s:\n' "$*" "$wanted" "$pattern" "$status"
        head -c 3000 "$scratch/output"
    fi
}

finish() {
    echo "cases passed $passed failed $failed skipped 0"
    [[ $failed == 0 ]]
}
