//! Compares a report with a stored copy. `SNAPSHOTS=overwrite` accepts a change.

/// Asserts that `report` is what `snapshots/NAME.txt` holds, in the folder of this test program.
#[track_caller]
pub fn assert_matches(name: &str, report: &str) {
    let actual = without_line_numbers(&report.replace('\\', "/"));
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/", env!("CARGO_CRATE_NAME"));
    let path = format!("{folder}/snapshots/{name}.txt");
    if std::env::var("SNAPSHOTS").is_ok_and(|mode| mode == "overwrite") {
        std::fs::write(&path, format!("{actual}\n")).unwrap();
    }
    let expected = std::fs::read_to_string(path).unwrap();
    assert!(actual.lines().eq(expected.lines()), "{name} has changed:\n{actual}");
}

/// Lines and columns would change with every edit. Each digit becomes a `#`, so tables stay aligned.
fn without_line_numbers(report: &str) -> String {
    let mut pieces = report.split(".rs:");
    let mut masked = pieces.next().unwrap().to_owned();
    for piece in pieces {
        let end = piece.find(|c: char| !c.is_ascii_digit() && c != ':').unwrap_or(piece.len());
        let (place, rest) = piece.split_at(end);
        masked += &format!(".rs:{}{rest}", place.replace(|c| c != ':', "#"));
    }
    masked
}
