use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn pairs(table: &Table) -> Vec<(f64, f64)> {
    table.samples.iter().map(|it| (it.ops_per_sec.round(), it.latency_us.round())).collect()
}

fn read(text: &str) -> Result<Table, String> {
    Table::read(text, TableOptions::default())
}

#[test]
fn one_curve_reads_the_same_however_it_was_saved() {
    for text in [
        "800,4.5\n１２００,12.25",
        "op/s,us\n100,NaN\n800,4500\n1200,12250",
        "x,y (us)\n100,#N/A\n800,4500\n1200,12250",
        "load,latency\n800,4.5\n\"1,200\",12.250\n",
        "Filer, 1998, 2 CPUs;;\n;;\nLast (Op/s);Antwortzeit (ms);\n800;4,5;\n1.200;12,25;\n",
        "sep=;\nLatency [µs];Ops/sec\n4 500;800\n12\u{a0}250;1'200\nSource: SFS 2.0;\n",
        "run\trequested op/s\tachieved op/s\tp99 ms\tmean ms\n1\t9\t800\t9\t4.5\n2\t9\t1200\t9\t12.25",
        "Throughput,Response\nkops/s,sec\n0,0\n0.8,4.5e-3\n1.2,0.01225\nTotal,2\n",
        "# by hand\n 800   4.5ms\n1200  12250us\n",
        "Ops/Sec,Msec/Op\n800,\"4,5\"\n1.200,\"12,25\"\n1300,n/a\n",
    ] {
        let table = read(text).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(pairs(&table), [(800.0, 4_500.0), (1_200.0, 12_250.0)], "{text}");
    }
}

#[test]
fn an_ambiguous_number_is_settled_by_the_file_or_the_user_and_the_note_says_how() {
    let settled = read("load;ms\n1.200;3\n1.400;4,5").unwrap();
    assert_eq!(settled.notes[1], "Numbers have a decimal comma: \"1.200\" is 1200.");
    for text in ["load;ms\n1.200;3", "load\tms\n1,200\t3", "load,ms\n1.200,3", "load;ms\n5;1,200"] {
        assert!(read(text).unwrap_err().contains("--decimal"), "{text}");
    }
    let options = TableOptions { decimal_mark: Some(DecimalMark::Comma), ..Default::default() };
    assert_eq!(pairs(&Table::read("load;ms\n1.200;1,200", options).unwrap()), [(1200.0, 1200.0)]);
    assert!(read("1,2\n3,4").unwrap().notes[1].contains("taken as ms"));
}

#[test]
fn what_cannot_be_read_is_refused_with_its_line() {
    for (text, cause) in [
        ("", "no row"),
        ("load;ms\n1;2.5\n\n2;3,5", "line 4 a decimal comma"),
        ("load,ms\n800,4.5\n1,200,5.5", "line 3 has more cells"),
        ("load,ms\n800,4.5\n9O0,5", "line 3: \"9O0\" is not a load"),
        ("load,ms\n800,-4.5", "line 2: \"-4.5\" is not a latency"),
        ("load,ms\n100,about 4\n800,4.5", "line 2: \"about 4\" is not a latency"),
        ("load,ms\n80%,4.5", "is not a load"),
        ("1,2,3\n4,5,6", "--columns"),
        ("load,read ms,write ms\n1,2,3\n4,5,6", "--columns"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn a_data_rate_or_a_percentile_is_used_only_on_demand_and_with_a_warning() {
    for (headings, wanted) in [
        ("Load (MB/s),latency (ms)", "op/s"),
        ("Throughput GiB/s,ms", "op/s"),
        ("op/s,p99 latency (ms)", "the mean"),
        ("op/s,95th latency (ms)", "the mean"),
        ("op/s,99% latency (ms)", "the mean"),
        ("op/s,median ms", "the mean"),
    ] {
        let text = format!("{headings}\n100,1\n200,2");
        assert!(read(&text).unwrap_err().contains(&format!("needs {wanted}")), "{text}");
        let options = TableOptions { columns: Some([0, 1]), ..Default::default() };
        assert!(Table::read(&text, options).unwrap().notes[1].starts_with("Beware"), "{text}");
    }
    assert_eq!(read("IOPS at 4 KB,mean ms\n100,1").unwrap().notes.len(), 1);
}

#[test]
fn a_data_rate_is_never_taken_for_the_load_whatever_its_unit() {
    for unit in ["KB/s", "MB/s", "GB/s", "GiB/s", "TB/s", "Mbps", "Gbit/s", "MBytes/sec"] {
        let table = read(&format!("Throughput ({unit}),op/s,ms\n1,800,4\n2,1200,5")).unwrap();
        assert_eq!(pairs(&table), [(800.0, 4e3), (1_200.0, 5e3)], "{unit}");
    }
    let table = read("threads,IOPS at 4 KB,latency at 4 KB / ms\n1,800,4").unwrap();
    assert_eq!(pairs(&table), [(800.0, 4e3)]);
}

#[test]
fn a_load_in_another_unit_is_converted_with_a_note() {
    for (heading, load) in [
        ("ops/min", "18000"),
        ("Operations per minute", "18000"),
        ("requests/min", "18000"),
        ("OPM", "18000"),
        ("kops/min", "18"),
        ("calls/h", "1080000"),
        ("ops per 5 min", "90000"),
        ("ops/10s", "3000"),
        ("ops/ms", "0.3"),
        ("Mops/s", "0.0003"),
    ] {
        let table = read(&format!("{heading},latency (ms)\n{load},2")).unwrap();
        assert_eq!(pairs(&table), [(300.0, 2e3)], "{heading}");
        assert!(table.notes[1].contains(heading), "{heading}");
    }
    assert_eq!(pairs(&read("load,ms\n18000 ops/min,2").unwrap()), [(300.0, 2e3)]);
}

#[test]
fn what_is_neither_load_nor_latency_is_refused() {
    let others = "threads|Clients|iodepth|Queue depth|processes|Load (users)|load %|CPU load|\
                  block size|ops/s per client|outstanding ops|time (s)|Business Metric";
    for heading in others.split('|') {
        let error = read(&format!("{heading},latency (ms)\n1,2\n2,3")).unwrap_err();
        assert!(error.contains("needs op/s"), "{heading}: {error}");
    }
    for headings in ["threads,op/s", "op/s,MB/s", "op/s,CPU %"] {
        let error = read(&format!("{headings}\n1,2\n2,3")).unwrap_err();
        assert!(error.contains("needs a latency"), "{headings}: {error}");
    }
    for headings in ["client op/s,client latency", "Client load,time", "Throughput (8 threads),ms"]
    {
        assert!(read(&format!("{headings}\n1,2\n2,3")).is_ok(), "{headings}");
    }
}

#[test]
fn a_second_curve_is_refused_or_chosen_however_it_is_set_apart() {
    let first = "op/s,ms\n100,1\n200,2\n300,5\n";
    let second = "150,1\n250,2\n350,3";
    for text in [
        format!("{first}{second}"),
        format!("{first}\n{second}"),
        format!("{first},\n{second}"),
        format!("{first}After\n{second}"),
        format!("{first}op/s,ms\n{second}"),
        format!("{first}After\nus,op/s\n1000,150\n2000,250\n3000,350"),
        format!("100,1\n200,2\n300,5\nop/s,ms\n{second}"),
        "set,op/s,ms\na,100,1\nb,150,1\na,200,2\nb,250,2\na,300,5\nb,350,3".into(),
    ] {
        assert!(read(&text).unwrap_err().contains("two curves"), "{text}");
        let table = Table::read(&text, TableOptions { curve: Some(1), ..Default::default() });
        assert_eq!(pairs(&table.unwrap()), [(150.0, 1e3), (250.0, 2e3), (350.0, 3e3)], "{text}");
    }
    for rest in
        ["op/s,ms\n400,6\n500,7", "\n400,6\n500,7", "a remark\n400,6\n500,7", "300,5\n400,7"]
    {
        assert_eq!(read(&format!("{first}{rest}")).unwrap().samples.len(), 5, "{rest}");
    }
}

#[test]
fn a_hook_is_left_out_but_another_order_is_kept() {
    assert_eq!(read("1,1\n2,2\n4,9\n3,20").unwrap().samples.len(), 3);
    assert_eq!(read("1,1\n2,2\n4,9\n3,5").unwrap().samples.len(), 4);
}

fn written(value: u32, decimals: usize, mark: char, separator: &str) -> String {
    let digits = format!("{value:0width$}", width = decimals + 1);
    let (whole, fraction) = digits.split_at(digits.len() - decimals);
    let groups: Vec<_> = whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    let mark = if decimals > 0 { mark.to_string() } else { String::new() };
    format!("\"{}{mark}{fraction}\"", groups.join(separator))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_table_is_read_rightly_or_refused_as_ambiguous(
        loads in prop::collection::btree_set(1..2_000_000_u32, 1..6),
        latency in 1..5_000_000_u32,
        decimals in 0..4_usize,
        (mark, other) in prop::sample::select(&[('.', ","), (',', ".")][..]),
        grouping in 0..3_usize,
        delimiter in prop::sample::select(&[",", ";", "\t"][..]),
    ) {
        // Between commas, whole latencies with points for thousands would pass for decimals.
        prop_assume!(delimiter != "," || mark == '.' || decimals > 0);
        let separator = ["", other, " "][grouping];
        let mut text = format!("A title\nop/s{delimiter}latency (ms)\n");
        for &load in &loads {
            let cells = [(load, 0), (latency, decimals)];
            text += &cells.map(|(n, places)| written(n, places, mark, separator)).join(delimiter);
            text += "\n";
        }
        let us = f64::from(latency) * 10_f64.powi(3 - decimals as i32);
        let expected: Vec<_> = loads.iter().map(|&load| (f64::from(load), us)).collect();
        match read(&text) {
            Ok(table) => prop_assert_eq!(pairs(&table), expected, "{}", text),
            Err(error) => prop_assert!(error.contains("--decimal"), "{text}: {error}"),
        }
    }

    #[test]
    fn each_of_two_stacked_curves_is_read_alone(
        loads in [1..500_u32, 500..1000].map(|low| (low, prop::collection::btree_set(2000..9000_u32, 2..6))),
        gap in prop::sample::select(&["", "\n", "After\n", "\nAfter\nop/s,ms\n"][..]),
    ) {
        let curves = loads.map(|(low, rest)| Vec::from_iter([low].into_iter().chain(rest)));
        let rows = |loads: &Vec<u32>| loads.iter().map(|it| format!("{it},{it}\n")).collect::<String>();
        let text = format!("op/s,ms\n{}{gap}{}", rows(&curves[0]), rows(&curves[1]));
        for (curve, loads) in curves.iter().enumerate() {
            let table = Table::read(&text, TableOptions { curve: Some(curve), ..Default::default() });
            let found: Vec<_> = pairs(&table.unwrap()).iter().map(|it| it.0 as u32).collect();
            prop_assert_eq!(&found, loads, "{}", text);
        }
    }

    #[test]
    fn any_text_gives_sound_points_or_an_error(text in "([0-9]{1,4}|[.,;\t\n\" µe-]|ms|load){0,40}") {
        for sample in read(&text).map_or(Vec::new(), |table| table.samples) {
            prop_assert!(sample.ops_per_sec > 0.0 && sample.latency_us >= 0.0);
        }
    }
}
