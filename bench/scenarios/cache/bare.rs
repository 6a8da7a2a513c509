//! A tonic server that does nothing but stream: the floor under a cache hit's time.
//!
//! It is this program, started again. It fetches each query's messages from the coordinator once,
//! and from then on sends those very messages.

use std::{
    collections::HashMap,
    env,
    process::{Command, Stdio},
};

use anyhow::{Context, Result};
use futures::{StreamExt, TryStreamExt, stream, stream::BoxStream};
use kakera_proto::v1::{
    ExplainRequest, ExplainResponse, QueryRequest, QueryResponse,
    query_service_client::QueryServiceClient,
    query_service_server::{QueryService, QueryServiceServer},
};
use kakera_transport as transport;
use kakera_transport::Transport;
use tokio::{net::TcpListener, runtime::Runtime, sync::Mutex};
use tonic::{
    Request, Response, Status,
    transport::{Server, server::TcpIncoming},
};

use crate::{
    options::Options,
    process::Process,
    systems::{COLLECTION, Client, Cluster},
};

const LISTENING: &str = "listening on ";

/// The running server, and a connection to it.
pub struct Bare {
    pub client: Client,
    _process: Process,
}

impl Bare {
    pub fn start(cluster: &Cluster) -> Result<Bare> {
        let mut command = Command::new(env::current_exe()?);
        command.args(["--bench", "replay", "--origin", &cluster.url()]);
        // Kakera's allocator keeps freed buffers. Unless told to, glibc's gives them back.
        command.env("MALLOC_TRIM_THRESHOLD_", "1000000000");
        command.env("MALLOC_MMAP_THRESHOLD_", "32000000");
        let process = Process::spawn("the bare server", command, Stdio::null())?;
        let client = Client::new(&process.wait_for(LISTENING)?, COLLECTION)?;
        Ok(Bare { client, _process: process })
    }
}

/// The server's process.
pub fn serve(options: &Options) -> Result<()> {
    let origin = options.origin.as_deref().context("the bare server needs --origin")?;
    Runtime::new()?.block_on(async {
        let origin = QueryServiceClient::new(transport::connect(origin)?);
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        eprintln!("{LISTENING}http://{}", listener.local_addr()?);
        // The settings of `transport::serve`, without its layers.
        Server::builder()
            .initial_stream_window_size(8 << 20)
            .initial_connection_window_size(1 << 30)
            .max_frame_size(1 << 20)
            .add_service(QueryServiceServer::new(Replay { origin, recorded: Mutex::default() }))
            .serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true)))
            .await?;
        Ok(())
    })
}

struct Replay {
    origin: QueryServiceClient<Transport>,
    recorded: Mutex<HashMap<String, Vec<QueryResponse>>>,
}

#[tonic::async_trait]
impl QueryService for Replay {
    type QueryStream = BoxStream<'static, Result<QueryResponse, Status>>;

    async fn query(
        &self,
        request: Request<QueryRequest>,
    ) -> Result<Response<Self::QueryStream>, Status> {
        let request = request.into_inner();
        let mut recorded = self.recorded.lock().await;
        if !recorded.contains_key(&request.query) {
            let messages = self.origin.clone().query(request.clone()).await?.into_inner();
            recorded.insert(request.query.clone(), messages.try_collect().await?);
        }
        // The payloads are shared, not copied.
        Ok(Response::new(stream::iter(recorded[&request.query].clone()).map(Ok).boxed()))
    }

    async fn explain(
        &self,
        _: Request<ExplainRequest>,
    ) -> Result<Response<ExplainResponse>, Status> {
        Err(Status::unimplemented("the bare server only streams results"))
    }
}
