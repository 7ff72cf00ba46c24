vcl 4.1;

backend app {
    .host = "127.0.0.1:3000";
}

sub vcl_recv {
    unset req.http.X-Forwarded-Proto;
    unset req.http.X-Forwarded-Host;
}

sub vcl_backend_response {
    # By default Varnish would store a guarded page and hand it to anyone.
    if (!beresp.http.Cache-Control) {
        set beresp.uncacheable = true;
    }
}
