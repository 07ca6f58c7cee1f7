use super::*;

fn numbers(name: &str, values: &[f64]) -> Factor {
    Factor::new(name.into(), values.iter().map(f64::to_string).collect(), Some(values))
}

fn transport() -> Factor {
    Factor::new("transport".into(), vec!["tcp".into(), "udp".into()], None)
}

fn determinant(grid: Grid<'_>, samples: &[usize]) -> f64 {
    let design = grid.matrix(samples);
    design.tr_mul(&design).determinant()
}

#[test]
fn a_d_optimal_choice_matches_exhaustive_search() {
    let uneven = [numbers("a", &[1.0, 2.0, 3.0]), numbers("b", &[1.0, 2.0, 8.0, 100.0])];
    let mixed = [numbers("a", &[0.0, 1.0, 2.0, 3.0, 5.0, 9.0]), transport()];
    for grid in [Grid(&uneven), Grid(&mixed)] {
        for count in grid.term_names().len()..=10 {
            let subsets = (0_u32..1 << grid.size()).filter(|set| set.count_ones() == count as u32);
            let members = |set: u32| (0..12).filter(|at| set >> at & 1 == 1).collect::<Vec<_>>();
            let best = subsets.map(|set| determinant(grid, &members(set))).fold(0.0, f64::max);
            let chosen = grid.d_optimal(count);
            assert!(chosen.len() == count && chosen.is_sorted_by(|a, b| a < b), "{chosen:?}");
            assert!((determinant(grid, &chosen) / best - 1.0).abs() < 1e-6, "{count}: {chosen:?}");
        }
    }
}

#[test]
fn a_quadratic_is_recovered_and_a_bend_shows_in_the_held_out_error() {
    let factors = [numbers("a", &[1.0, 2.0, 4.0, 8.0, 16.0]), numbers("b", &[1.0, 2.0, 3.0])];
    let grid = Grid(&factors);
    let chosen = grid.d_optimal(6);
    let rest = grid.held_out(&chosen, 100);
    assert!(rest.len() == 9 && rest.iter().all(|sample| !chosen.contains(sample)));
    let fit_and_error = |peak: fn(f64, f64) -> f64| {
        let at = |&sample: &usize| {
            (sample, peak((sample / 3) as f64 / 2.0 - 1.0, (sample % 3) as f64 - 1.0))
        };
        let fit = Quadratic::fit(grid, &chosen.iter().map(at).collect::<Vec<_>>()).unwrap();
        let error = fit.error_percent(grid, &rest.iter().map(at).collect::<Vec<_>>()).unwrap();
        (fit, error)
    };
    let (fit, error) = fit_and_error(|a, b| 900.0 + 50.0 * a - 30.0 * a * a + 7.0 * a * b + b);
    let terms: Vec<_> = fit.terms.iter().map(|t| (&*t.name, t.coefficient.round())).collect();
    let expected =
        [("1", 900.0), ("a", 50.0), ("b", 1.0), ("a^2", -30.0), ("a * b", 7.0), ("b^2", 0.0)];
    assert!(terms == expected && error < 1e-9, "{terms:?} {error}");
    assert!(fit_and_error(|a, b| 1_000.0 + 800.0 * a.min(b)).1 > 5.0);
}

#[test]
fn samples_that_leave_a_term_open_give_no_fit() {
    let factors = [numbers("a", &[1.0, 2.0, 3.0]), numbers("b", &[1.0, 2.0, 3.0])];
    let two_levels_of_a: Vec<_> = (0..6).map(|sample| (sample, 100.0)).collect();
    assert_eq!(Quadratic::fit(Grid(&factors), &two_levels_of_a), None);
    assert_eq!(Quadratic::fit(Grid(&factors), &[]), None);
}

#[test]
fn scales_follow_the_spacing_and_the_nearest_sample_seeds() {
    let factors = [transport(), numbers("depth", &[1.0, 4.0, 16.0])];
    assert_eq!(factors[1].scale, Scale::Log);
    assert_eq!(numbers("a", &[0.0, 1.0, 16.0]).scale, Scale::Linear);
    let grid = Grid(&factors);
    assert_eq!(grid.levels(5), [1, 2]);
    assert_eq!(grid.seed(5, &[(2, 10.0), (3, 20.0), (4, 30.0)]), Some(30.0));
    assert_eq!(grid.seed(5, &[]), None);
}
