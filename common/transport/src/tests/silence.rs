//! A server whose machine vanishes, and one that only hangs.

use std::future::pending;

use futures::future::join_all;
use tokio::{
    io::copy_bidirectional,
    net::{TcpSocket, TcpStream},
    sync::watch,
    time::{sleep, timeout},
};

use super::*;

/// Less than HTTP/2's pings need, and than three attempts to connect.
const SOON: Duration = Duration::from_secs(6);

#[derive(Clone, Copy, PartialEq)]
enum Machine {
    Up,
    /// It accepts connections, and passes nothing on.
    Hung,
    /// It accepts none either.
    Vanished,
}

/// A way to a server, which can be made silent.
struct Relay {
    address: SocketAddr,
    machine: watch::Sender<Machine>,
}

impl Relay {
    async fn start() -> Self {
        let (server, stop, _) = start("127.0.0.1:0").await;
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let listener = socket.listen(1).unwrap();
        let (address, (machine, state)) =
            (listener.local_addr().unwrap(), watch::channel(Machine::Up));
        tokio::spawn(async move {
            let (_stop, mut own) = (stop, state.clone());
            while own.wait_for(|it| *it != Machine::Vanished).await.is_ok() {
                tokio::select! {
                    client = listener.accept() => {
                        tokio::spawn(relay(client.unwrap().0, server, state.clone()));
                    }
                    _ = own.changed() => {}
                }
            }
        });
        Self { address, machine }
    }

    /// Linux ignores attempts to connect to a listener whose queue is full.
    async fn vanish(&self) {
        self.machine.send_replace(Machine::Vanished);
        let connect = || timeout(Duration::from_millis(300), TcpStream::connect(self.address));
        while connect().await.is_ok() {}
    }

    fn connect(&self) -> Transport {
        let options = ClientOptions { calls: Some(64), ..ClientOptions::default() };
        connect_with(&self.address.to_string(), options).unwrap()
    }
}

async fn relay(mut client: TcpStream, server: SocketAddr, mut state: watch::Receiver<Machine>) {
    let mut server = TcpStream::connect(server).await.unwrap();
    while state.wait_for(|it| *it == Machine::Up).await.is_ok() {
        tokio::select! {
            _ = copy_bidirectional(&mut client, &mut server) => return,
            _ = state.changed() => {}
        }
    }
}

async fn assert_all_fail(transport: &Transport) {
    let calls = join_all((0..64).map(|_| ask(transport, "")));
    for outcome in timeout(SOON, calls).await.expect("they fail together") {
        let status = outcome.unwrap_err();
        assert!(is_unreachable(&status) && is_silent(&status), "{status}");
    }
}

#[tokio::test]
async fn calls_to_a_vanished_machine_fail_together_until_it_returns() {
    let relay = Relay::start().await;
    let (connected, unconnected) = (relay.connect(), relay.connect());
    let request = QueryRequest { query: "hang later".into(), ..Default::default() };
    let reply = QueryServiceClient::new(connected.clone()).query(request).await;
    let mut begun = reply.unwrap().into_inner();
    begun.message().await.unwrap();
    relay.vanish().await;
    tokio::join!(assert_all_fail(&connected), assert_all_fail(&unconnected));
    assert!(is_unreachable(&begun.message().await.unwrap_err()));
    for _ in 0..5 {
        timeout(Duration::from_secs(1), assert_all_fail(&connected)).await.unwrap();
    }
    relay.machine.send_replace(Machine::Up);
    for transport in [connected, unconnected] {
        let returns = async {
            while ask(&transport, "").await.is_err() {
                sleep(Duration::from_millis(20)).await;
            }
        };
        timeout(SOON * 5, returns).await.unwrap();
    }
}

#[tokio::test]
async fn a_node_that_hangs_is_waited_for_while_other_calls_get_places() {
    let relay = Relay::start().await;
    let node = relay.connect();
    ask(&node, "").await.unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let coordinator = connect(&listener.local_addr().unwrap().to_string()).unwrap();
    let options = ServerOptions { max_calls: Some(2), ..ServerOptions::default() };
    tokio::spawn(serve_with(routes(), listener, options, pending()));
    let hold = async || {
        let request = QueryRequest { query: "hang later".into(), ..Default::default() };
        QueryServiceClient::new(coordinator.clone()).query(request).await.unwrap()
    };
    let _places = [hold().await, hold().await];

    relay.machine.send_replace(Machine::Hung);
    let meanwhile = async {
        sleep(Duration::from_secs(3)).await;
        ask(&coordinator, "").await.unwrap();
        let _reserve = hold().await;
        assert_eq!(ask(&coordinator, "").await.unwrap_err().code(), Code::ResourceExhausted);
        relay.machine.send_replace(Machine::Up);
    };
    assert_eq!(tokio::join!(ask(&node, ""), meanwhile).0.unwrap(), 1);
}
