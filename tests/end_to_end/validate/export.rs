//! Looks into the built-in server's export, and plants things there, by path.

mod tampering;

use std::collections::BTreeMap;
use std::io::Write;
use std::net::{SocketAddr, TcpStream};

use nfsload_rpc::fs::{
    Attrs, Body, FileKind, Listed, Name, Page, Reply, Request, Stability, Status,
};
use nfsload_rpc::message::{CallHeader, Credential, accept_reply};
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::xdr::{Decoder, Encoder};
use nfsload_rpc::{Codec, NFS_PROGRAM, mount};

use super::relay::read_record;

const MOUNT_PROGRAM: u32 = 100_005;

pub(super) struct Export {
    stream: TcpStream,
    root: Vec<u8>,
}

impl Export {
    pub(super) fn of(server: SocketAddr) -> Self {
        let mut export = Self { stream: TcpStream::connect(server).unwrap(), root: Vec::new() };
        let results = export.rpc(MOUNT_PROGRAM, mount::MNT, 0, |out| mount::encode_path(b"/", out));
        export.root =
            mount::decode_mnt(&mut Decoder::new(&results)).unwrap().unwrap().handle.into();
        export
    }

    fn rpc(
        &self,
        program: u32,
        procedure: u32,
        data_bytes: usize,
        encode: impl FnOnce(&mut Encoder<'_>),
    ) -> Vec<u8> {
        let mut buffer = vec![0; 1024 + data_bytes];
        let mut out = Encoder::new(&mut buffer);
        out.u32(0);
        CallHeader::new(program, 3, &Credential::None).encode(rand::random(), procedure, &mut out);
        encode(&mut out);
        let len = out.position();
        out.patch(0, 1 << 31 | (len as u32 - 4));
        (&self.stream).write_all(&buffer[..len]).unwrap();
        let record = read_record(&self.stream).unwrap();
        let mut input = Decoder::new(&record[8..]);
        accept_reply(&mut input).unwrap();
        input.rest().into()
    }

    fn call<T>(&self, request: Request<'_>, data: &[u8], read: impl FnOnce(Reply<'_>) -> T) -> T {
        let results = self.rpc(NFS_PROGRAM, Nfs3::procedure(request.op()), data.len(), |out| {
            Nfs3::encode(&request, out);
            out.fixed(data);
        });
        let reply = Nfs3::decode(request.op(), &mut Decoder::new(&results)).unwrap();
        assert_eq!(reply.status, Status::OK, "{request:?}");
        read(reply)
    }

    fn handle_from(&self, request: Request<'_>) -> Vec<u8> {
        self.call(request, &[], |reply| match reply.body {
            Body::Handle(handle) => handle.into(),
            _ => panic!("no handle from {request:?}"),
        })
    }

    pub(super) fn handle(&self, path: &str) -> Vec<u8> {
        path.split_terminator('/').fold(self.root.clone(), |dir, name| {
            self.handle_from(Request::Lookup(Name { dir: &dir, name: name.as_bytes() }))
        })
    }

    fn at<T>(&self, path: &str, act: impl FnOnce(Name<'_>) -> T) -> T {
        let (dir, name) = path.rsplit_once('/').unwrap_or(("", path));
        act(Name { dir: &self.handle(dir), name: name.as_bytes() })
    }

    pub(super) fn mkdir(&self, path: &str) {
        self.at(path, |at| self.handle_from(Request::Mkdir(at)));
    }

    pub(super) fn write(&self, path: &str, data: &[u8]) {
        let file = &self.at(path, |at| self.handle_from(Request::Create { at, guarded: false }));
        let (len, stability) = (data.len() as u32, Stability::FileSync);
        self.call(Request::Write { file, offset: 0, len, stability }, data, |_| ());
    }

    pub(super) fn link(&self, existing: &str, path: &str) {
        let file = &self.handle(existing);
        self.at(path, |at| self.call(Request::Link { file, at }, &[], |_| ()));
    }

    pub(super) fn read(&self, path: &str) -> String {
        let request = Request::Read { file: &self.handle(path), offset: 0, len: 4096 };
        self.call(request, &[], |reply| match reply.body {
            Body::Read { data, .. } => String::from_utf8_lossy(data).into(),
            _ => panic!("no data in {path}"),
        })
    }

    /// Every path in the export.
    pub(super) fn tree(&self) -> BTreeMap<String, Attrs> {
        let (mut tree, mut unlisted) = (BTreeMap::new(), vec![String::new()]);
        while let Some(prefix) = unlisted.pop() {
            for (name, attrs) in self.entries(&self.handle(&prefix)) {
                if attrs.kind == FileKind::Directory {
                    unlisted.push(format!("{prefix}{name}/"));
                }
                tree.insert(format!("{prefix}{name}"), attrs);
            }
        }
        tree
    }

    fn entries(&self, dir: &[u8]) -> Vec<(String, Attrs)> {
        let (mut entries, mut ended) = (Vec::new(), false);
        let mut page = Page { dir, cookie: 0, verifier: 0, max_bytes: 8192 };
        while !ended {
            ended = self.call(Request::Readdirplus(page), &[], |reply| {
                let Body::Listing(mut listing) = reply.body else { panic!("no listing") };
                page.verifier = listing.verifier;
                loop {
                    let entry = match listing.read().unwrap() {
                        Listed::Entry(entry) => entry,
                        Listed::End { eof } => return eof,
                    };
                    page.cookie = entry.cookie;
                    if !matches!(entry.name, b"." | b"..") {
                        entries.push((
                            String::from_utf8_lossy(entry.name).into(),
                            entry.attrs.unwrap(),
                        ));
                    }
                }
            });
        }
        entries
    }
}
