//! As much of HTTP as a scraper needs, with bounds on threads, memory and time.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const MOST_SCRAPERS: usize = 32;
const MOST_REQUEST_BYTES: usize = 16 << 10;
const TIMEOUT: Duration = Duration::from_secs(5);

/// Serves until the process ends.
pub(super) fn serve(
    listener: TcpListener,
    page: impl Fn() -> String + Send + Sync + 'static,
) -> io::Result<()> {
    let (page, named) = (Arc::new(page), || thread::Builder::new().name("metrics".into()));
    let accept = move || {
        let mut scrapers = Vec::<JoinHandle<_>>::new();
        for stream in listener.incoming() {
            scrapers.retain(|scraper| !scraper.is_finished());
            match stream {
                Ok(stream) if scrapers.len() < MOST_SCRAPERS => {
                    let page = page.clone();
                    scrapers.extend(named().spawn(move || answer(stream, &*page)));
                }
                Ok(_one_too_many) => {}
                // Out of descriptors, most likely. Spinning would take a shard's CPU.
                Err(_) => thread::sleep(Duration::from_millis(100)),
            }
        }
    };
    named().spawn(accept).map(drop)
}

fn answer(mut stream: TcpStream, page: &impl Fn() -> String) -> io::Result<()> {
    let request = request(&mut stream)?;
    let mut words = request.split([' ', '?']);
    let (method, path) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
    let (status, body) = match (method, path) {
        ("GET" | "HEAD", "/metrics" | "/") => ("200 OK", page()),
        ("GET" | "HEAD", _) => ("404 Not Found", "The metrics are at /metrics.\n".to_owned()),
        _ => ("405 Method Not Allowed\r\nAllow: GET, HEAD", String::new()),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == "HEAD" { "" } else { &body }
    );
    stream.set_write_timeout(Some(TIMEOUT))?;
    stream.write_all(response.as_bytes())
}

/// Up to the blank line that ends its headers.
fn request(stream: &mut TcpStream) -> io::Result<String> {
    let (deadline, mut request) = (Instant::now() + TIMEOUT, String::new());
    while !request.contains("\n\r\n") && !request.contains("\n\n") {
        // A timeout of zero is an error, which ends a request that is too slow.
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        let mut bytes = [0; 2048];
        let length = stream.read(&mut bytes)?;
        if length == 0 || request.len() > MOST_REQUEST_BYTES {
            return Err(io::ErrorKind::InvalidData.into());
        }
        request += &String::from_utf8_lossy(&bytes[..length]);
    }
    Ok(request)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_are_answered_wherever_they_are_split_and_beside_an_idle_one() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        serve(listener, || "up 1\n".into()).unwrap();
        let _idle = TcpStream::connect(address).unwrap();
        for (request, status, end) in [
            ("GET /metrics?a=b HTTP/1.1\r\nHost: x\r\n\r\n", "200", "\r\n\r\nup 1\n"),
            ("HEAD / HTTP/1.0\n\n", "200", "close\r\n\r\n"),
            ("GET /other HTTP/1.1\r\n\r\n", "404", "/metrics.\n"),
            ("\n\n", "405", "\r\n\r\n"),
        ] {
            for split in 0..request.len() {
                let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
                stream.set_nodelay(true).unwrap();
                stream.write_all(&request.as_bytes()[..split]).unwrap();
                stream.write_all(&request.as_bytes()[split..]).unwrap();
                stream.read_to_string(&mut reply).unwrap();
                assert!(reply[9..].starts_with(status) && reply.ends_with(end), "{reply}");
            }
        }
    }
}
