//! Runs an updating query, on the version that it replaces.

use std::{
    collections::BTreeMap,
    hash::{Hash, Hasher},
    sync::Arc,
    time::Instant,
};

use kakera_execute::update::{Target, Transaction};
use kakera_fragment_node::threads;
use kakera_proto::v1::{QueryRequest, QueryResponse, QueryStats};
use kakera_transport::Access;
use prost::Message;
use tokio::sync::oneshot;
use tonic::Status;
use xxhash_rust::xxh3::Xxh3;

use super::{Execution, context, session::Session, worker::Event};
use crate::{catalog::Snapshot, write::update::computed};

impl Execution {
    /// Gives the one message of the answer.
    pub async fn update(
        mut self,
        request: &QueryRequest,
        access: Access,
    ) -> Result<QueryResponse, Status> {
        if access != Access::Write {
            return Err(Status::permission_denied(
                "an updating query needs a write token, and the one given may only read",
            ));
        }
        let (started, hints, fingerprint) =
            (Instant::now(), self.hints(), self.fingerprint(request));
        let (shared, programs) = (self.session.shared.clone(), self.session.programs.clone());
        let mut stats = QueryStats::default();
        // Another writer may have had its turn since the query was first looked at.
        let evaluate = |base: Arc<Snapshot>| async {
            self.context = context(&base, &request.document)?;
            let session = Session::new(shared.clone(), programs, base);
            self.session = session.clone();
            let transaction = self.transaction().await?;
            stats = session.stats();
            Ok::<_, Status>(transaction)
        };
        let (counts, version) = computed::update(&shared, request, fingerprint, evaluate).await?;
        let stats = QueryStats { version, micros: started.elapsed().as_micros() as u64, ..stats };
        Ok(QueryResponse { stats: Some(stats), hints, update: Some(counts), ..Default::default() })
    }

    /// A hash of what decides the changes. It is stored, so it is the same in every process.
    fn fingerprint(&self, request: &QueryRequest) -> u64 {
        let mut hasher = Xxh3::new();
        let variables = request.variables.iter().map(|(name, it)| (name, it.encode_to_vec()));
        variables.collect::<BTreeMap<_, _>>().hash(&mut hasher);
        request.namespaces.iter().collect::<BTreeMap<_, _>>().hash(&mut hasher);
        (&request.query, &request.default_namespace, &request.document).hash(&mut hasher);
        self.compiled.inputs.hash(&mut hasher);
        hasher.finish()
    }

    /// Evaluates the program, and gives what it would change.
    pub(super) async fn transaction(self) -> Result<Transaction, Status> {
        let target = Target {
            collection: self.snapshot().name.clone(),
            limits: self.session.shared.config.limits.xml.clone(),
        };
        let (sender, transaction) = oneshot::channel();
        let mut worker = self.start(move |evaluator, _| {
            evaluator.run_updating(target).map(|transaction| drop(sender.send(transaction)))
        })?;
        loop {
            if let Event::Done(outcome) = worker.next().await? {
                outcome?;
                return transaction.await.map_err(|_| threads::lost());
            }
        }
    }
}
