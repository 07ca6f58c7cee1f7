//! A packet capture, decoded by tshark.

mod rdma_keys;

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::path::Path;
use std::process::Command;

use tempfile::NamedTempFile;

use crate::{Output, PROCEDURES, Process, Signal};

#[rustfmt::skip]
const DECODING: [&str; 10] = [
    // A reserved source port must not be taken for the protocol that is registered on it.
    "-d", "tcp.port==2049,rpc",
    "-d", "tcp.port==1-1023,rpc",
    "-o", "tcp.try_heuristic_first:TRUE",
    // With two cores at work, even loopback reorders segments.
    "-o", "tcp.reassemble_out_of_order:TRUE",
    // A frame can hold hundreds of calls, and each counts as a layer.
    "-o", "gui.max_tree_depth:10000",
];

pub struct Capture {
    file: NamedTempFile,
}

impl Capture {
    /// Captures all that `action` sends. For use in a private network namespace.
    pub fn during<T>(action: impl FnOnce() -> T) -> (Capture, T) {
        let dumpcap = "dumpcap -q -i lo -B 512";
        let (capture, output, value) = Self::record(dumpcap, Ipv4Addr::LOCALHOST.into(), action);
        assert!(output.stderr.contains("/0 (pcap:0/"), "the capture dropped packets: {output}");
        (capture, value)
    }

    /// Captures what leaves any interface but loopback. For use in a guest, where the route to
    /// its own address `beyond` leads through one.
    pub fn of_outgoing<T>(beyond: IpAddr, action: impl FnOnce() -> T) -> (Capture, T) {
        let tcpdump = "tcpdump -i any -Q out -B 65536 -U -Z root";
        let (capture, output, value) = Self::record(tcpdump, beyond, action);
        assert!(output.stderr.contains("\n0 packets dropped"), "packets were dropped: {output}");
        (capture, value)
    }

    fn record<T>(
        command_line: &str,
        marked: IpAddr,
        action: impl FnOnce() -> T,
    ) -> (Capture, Output, T) {
        let file = NamedTempFile::new().expect("a temporary file");
        let mut words = command_line.split(' ');
        let mut command = Command::new(words.next().expect("a program"));
        let mut recorder = Process::start(command.args(words).arg("-w").arg(file.path()));
        catch_up(&mut recorder, file.path(), marked, b"the capture has begun");
        let value = action();
        catch_up(&mut recorder, file.path(), marked, b"the capture is complete");
        recorder.signal(Signal::Interrupt);
        (Capture { file }, recorder.finish(), value)
    }

    /// Lets tshark tell RDMA chunks apart that share a key. Fails if `server` strayed from a chunk.
    pub fn make_rdma_keys_unique(&mut self, server: Ipv4Addr) {
        let mut pcap = fs::read(&self.file).expect("the capture");
        rdma_keys::make_unique(&mut pcap, server);
        fs::write(&self.file, pcap).expect("room for the capture");
    }

    /// These fields of each packet that passes `filter`, with commas between repeated values.
    pub fn fields<const N: usize>(&self, filter: &str, names: [&str; N]) -> Vec<[String; N]> {
        // Only a second pass puts the data of an RDMA Write chunk back into its reply.
        let mut arguments = vec!["-2", "-Y", filter, "-T", "fields"];
        arguments.extend(names.iter().flat_map(|name| ["-e", name]));
        let split = |line: &str| line.split('\t').map(str::to_owned).collect::<Vec<_>>();
        let text = self.decode(&arguments);
        text.lines().map(|line| split(line).try_into().expect("a value for each field")).collect()
    }

    /// A line for each malformed packet.
    pub fn malformed_packets(&self) -> String {
        self.decode(&["-Y", "tcp && (_ws.malformed || _ws.expert.group == \"Malformed\")"])
    }

    /// The procedure of each NFSv3 call to port 2049.
    pub fn calls(&self) -> Vec<&'static str> {
        self.decode(&["-Y", "tcp.dstport == 2049", "-T", "fields", "-e", "nfs.procedure_v3"])
            .split(['\n', ','])
            .filter(|number| !number.is_empty())
            .map(|number| PROCEDURES[number.parse::<usize>().expect("a procedure's number")])
            .collect()
    }

    /// A line for each packet to the portmapper, or over TCP to any port but 2049.
    pub fn packets_to_other_services(&self) -> String {
        self.decode(&["-Y", "udp.port == 111 || (tcp && !(tcp.port == 2049))"])
    }

    /// The number of each operation in the NFSv4 replies, and whether its packet is free of errors.
    pub fn compound_results(&self) -> Vec<(u32, bool)> {
        let fields = ["-T", "fields", "-e", "nfs.opcode", "-e", "nfs.nfsstat4"];
        let filter = ["-Y", "tcp.srcport == 2049 && nfs.opcode"];
        let mut results = Vec::new();
        for packet in self.decode(&[&filter[..], &fields].concat()).lines() {
            let (numbers, statuses) = packet.split_once('\t').expect("two fields");
            let is_ok = statuses.split(',').all(|status| status == "0");
            results
                .extend(numbers.split(',').map(|it| (it.parse::<u32>().expect("a number"), is_ok)));
        }
        results
    }

    fn decode(&self, arguments: &[&str]) -> String {
        let mut tshark = Command::new("tshark");
        tshark.arg("-nr").arg(self.file.path()).args(DECODING).args(arguments);
        let output = Process::start(&mut tshark).finish();
        output.assert_exit_code(0);
        output.stdout
    }
}

/// Sends `marker` to itself until it shows in the file, which then holds all that came before.
fn catch_up(recorder: &mut Process, file: &Path, address: IpAddr, marker: &[u8]) {
    let socket = UdpSocket::bind((address, 0)).expect("a free port");
    socket.connect(socket.local_addr().expect("its address")).expect("a route");
    recorder.wait_until("a marker in the capture", |_| {
        socket.send(marker).expect("a sent marker");
        tail(file).is_ok_and(|tail| tail.windows(marker.len()).any(|bytes| bytes == marker))
    });
}

fn tail(path: &Path) -> io::Result<Vec<u8>> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(1 << 16)))?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}
