//! Draws the README's chart: each contestant's time at 111 entities, as a multiple of Holdfast's.

use std::fmt::Write;

use crate::{Case, JOBS, NAMES};

const COLOURS: [&str; 4] = ["#0b7285", "#adb5bd", "#e8590c", "#495057"];
/// Pixels for Holdfast's own time. A bar is cut at three times that.
const UNIT: f64 = 52.0;

pub fn draw(cases: &[Case]) -> String {
    let cases: Vec<_> = cases.iter().filter(|case| case.entities == 111).collect();
    let (width, mut body) = (90 + 215 * cases.len() / JOBS.len(), String::new());
    let text = |body: &mut String, x: f64, y: f64, text: &str| {
        _ = writeln!(body, r#"<text x="{x:.0}" y="{y:.0}">{text}</text>"#)
    };
    let bar = |body: &mut String, x: f64, y: f64, length: f64, colour: &str| {
        _ = writeln!(body, r#"<rect x="{x:.0}" y="{y:.0}" width="{length:.0}" height="10" fill="{colour}"/>"#)
    };
    for (index, (name, colour)) in NAMES.iter().zip(COLOURS).enumerate() {
        let x = 90.0 + 85.0 * index as f64;
        bar(&mut body, x, 10.0, 10.0, colour);
        text(&mut body, x + 14.0, 19.0, name);
    }
    for (index, case) in cases.iter().enumerate() {
        let (column, row) = (index / JOBS.len(), index % JOBS.len());
        let (x, y) = (90.0 + 215.0 * column as f64, 52.0 + 60.0 * row as f64);
        if row == 0 {
            text(&mut body, x, 44.0, case.database);
        }
        if column == 0 {
            text(&mut body, 10.0, y + 27.0, case.job);
        }
        for (place, index) in [0, 3, 2, 1].into_iter().enumerate() {
            let (ratio, y) = (case.times[index] / case.times[0], y + 12.0 * place as f64);
            let label =
                if index == 0 { format!("{:.0} µs", case.times[0]) } else { format!("{ratio:.1}×") };
            bar(&mut body, x, y, UNIT * ratio.min(3.0), COLOURS[index]);
            text(&mut body, x + UNIT * ratio.min(3.0) + 4.0, y + 9.0, &label);
        }
    }
    text(&mut body, 10.0, 300.0, "Median time for 111 entities. Shorter is faster. Bars are cut at 3×.");
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"310\" font-family=\"sans-serif\" font-size=\"11\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
    )
}
