//! One gRPC connection to a Kakera coordinator.

use std::time::{Duration, Instant};

use anyhow::Result;
use kakera_proto::v1::{
    Language, Packed, QueryRequest, QueryStats, query_service_client::QueryServiceClient,
};
use kakera_transport as transport;
use kakera_transport::Transport;
use tokio::runtime::Runtime;
use tonic::{Code, Status};

use super::{Failure, Session};
use crate::answer::Answer;

pub struct Client {
    /// Every field but the query's text. Scenarios may change it between queries.
    pub request: QueryRequest,
    /// Of the last query that was answered.
    pub stats: QueryStats,
    service: QueryServiceClient<Transport>,
    /// Runs on the caller's thread, as a peer's blocking socket does.
    runtime: Runtime,
}

impl Client {
    pub fn new(url: &str, collection: &str) -> Result<Client> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let service = QueryServiceClient::new(runtime.block_on(async { transport::connect(url) })?);
        let request = QueryRequest {
            collection: collection.to_owned(),
            no_cache: true,
            packed: true,
            ..QueryRequest::default()
        };
        Ok(Client { request, stats: QueryStats::default(), service, runtime })
    }

    /// Asks a query, and hands each part of its result to `receive`.
    pub fn stream(
        &mut self,
        query: &str,
        limit: Duration,
        mut receive: impl FnMut(Packed),
    ) -> Result<(), Failure> {
        let request = QueryRequest { query: query.to_owned(), ..self.request.clone() };
        let call = async {
            let mut stream = self.service.query(request).await?.into_inner();
            while let Some(response) = stream.message().await? {
                response.packed.into_iter().for_each(&mut receive);
                response.stats.into_iter().for_each(|stats| self.stats = stats);
            }
            Ok::<(), Status>(())
        };
        match self.runtime.block_on(async { tokio::time::timeout(limit, call).await }) {
            Ok(Ok(())) => Ok(()),
            Ok(Err(status)) => {
                let cause = format!("{:?}: {}", status.code(), status.message());
                Err(match status.code() {
                    Code::Unavailable | Code::Unknown => Failure::Lost(cause),
                    _ => Failure::Refused(cause),
                })
            }
            Err(_) => {
                // Lets the connection send the cancellation, and the servers act on it.
                self.runtime.block_on(async { tokio::time::sleep(limit / 10).await });
                Err(Failure::TooSlow(limit))
            }
        }
    }
}

impl Session for Client {
    fn speak(&mut self, language: Language) {
        self.request.set_language(language);
    }

    fn time(&mut self, query: &str, limit: Duration) -> Result<Duration, Failure> {
        let start = Instant::now();
        self.stream(query, limit, drop)?;
        Ok(start.elapsed())
    }

    fn answer(&mut self, query: &str, limit: Duration) -> Result<Answer, Failure> {
        let (mut data, mut ends) = (Vec::new(), vec![0]);
        self.stream(query, limit, |packed| {
            let offsets = packed.ends.as_chunks().0.iter().map(|&end| u32::from_le_bytes(end));
            ends.extend(offsets.map(|offset| data.len() + offset as usize));
            data.extend_from_slice(&packed.data);
        })?;
        let item = |range: &[usize]| {
            let bytes = data.get(range[0]..range[1])?.strip_suffix(b"\n")?;
            String::from_utf8(bytes.to_vec()).ok()
        };
        match ends.windows(2).map(item).collect() {
            Some(items) if ends.last() == Some(&data.len()) => Ok(Answer { items, numeric: false }),
            _ => Err(Failure::Refused("the packed result is malformed".to_owned())),
        }
    }
}
