//! Makes every public call start from all the commits that came before it, through any coordinator.

use std::{convert::Infallible, sync::Arc};

use tonic::{body::Body, codegen::http::Request, service::Routes};
use tower::{ServiceExt, service_fn};

use crate::catalog::Catalog;

pub(crate) fn add_to(routes: Routes, catalog: &Arc<Catalog>) -> Routes {
    if !catalog.is_shared() {
        return routes;
    }
    let (catalog, inner) = (catalog.clone(), routes.prepare());
    let fresh = service_fn(move |request: Request<_>| {
        let (catalog, inner) = (catalog.clone(), inner.clone());
        async move {
            // Health and reflection need no catalog.
            if request.uri().path().starts_with("/kakera.")
                && let Err(status) = catalog.refresh().await
            {
                return Ok::<_, Infallible>(status.into_http());
            }
            inner.oneshot(request.map(Body::new)).await
        }
    });
    Routes::default().into_axum_router().fallback_service(fresh).into()
}
