//! One load's medians and ratios, as text.

use crate::clients::{Client, Figures};
use crate::loads::Load;

/// A client's figures, one for each turn.
pub(crate) type Turns = (Client, Vec<Figures>);

pub(crate) fn render(load: &Load, rows: &[Turns]) -> String {
    let medians_of = |wanted| {
        let (_, turns) = rows.iter().find(|(client, _)| *client == wanted).expect("a baseline");
        medians(turns)
    };
    let (libnfs, floor) = (medians_of(Client::Libnfs), medians_of(Client::Floor));
    let title = format!("{}, {} in flight", load.name, load.depth);
    let mut text = format!(
        "{title:<26}{:>10}{:>8}{:>13}{:>13}{:>12}{:>11}\n",
        "calls/s", "spread", "CPU ns/call", "rate/libnfs", "CPU/libnfs", "CPU/floor"
    );
    for (client, turns) in rows {
        let Figures { calls_per_sec, cpu_ns_per_call } = medians(turns);
        let rates = sorted(turns, |turn| turn.calls_per_sec);
        text += &format!(
            "  {:<24}{calls_per_sec:>10.0}{:>7.0}%{cpu_ns_per_call:>13.0}{:>13.2}{:>12.3}{:>11.2}\n",
            client.name(),
            100.0 * (rates[rates.len() - 1] - rates[0]) / calls_per_sec,
            calls_per_sec / libnfs.calls_per_sec,
            cpu_ns_per_call / libnfs.cpu_ns_per_call,
            cpu_ns_per_call / floor.cpu_ns_per_call,
        );
    }
    text
}

fn medians(turns: &[Figures]) -> Figures {
    let median =
        |values: Vec<f64>| values[(values.len() - 1) / 2].midpoint(values[values.len() / 2]);
    Figures {
        calls_per_sec: median(sorted(turns, |turn| turn.calls_per_sec)),
        cpu_ns_per_call: median(sorted(turns, |turn| turn.cpu_ns_per_call)),
    }
}

fn sorted(turns: &[Figures], figure: fn(&Figures) -> f64) -> Vec<f64> {
    let mut values: Vec<f64> = turns.iter().map(figure).collect();
    values.sort_by(f64::total_cmp);
    values
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::loads::LOADS;

    #[test]
    fn ratios_are_between_medians() {
        let turn = |calls_per_sec, cpu_ns_per_call| Figures { calls_per_sec, cpu_ns_per_call };
        let ours = vec![turn(2500.0, 900.0), turn(1500.0, 80.0), turn(2000.0, 100.0)];
        let rows = [
            (Client::Nfsload { driver: "mio" }, ours),
            (Client::Libnfs, vec![turn(150.0, 4000.0), turn(50.0, 4000.0)]),
            (Client::Floor, vec![turn(8000.0, 50.0)]),
        ];
        let text = render(&LOADS[0], &rows);
        let row: Vec<_> = text.lines().nth(1).unwrap().split_whitespace().collect();
        assert_eq!(row, ["nfsload,", "mio", "2000", "50%", "100", "20.00", "0.025", "2.00"]);
    }
}
