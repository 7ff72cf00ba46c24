// Deployed systemd units start the service by this path. It lives in service/.
import 'fastify-client-ip-service'
