export const USER_AGENT = 'fastify-client-ip-doctor'
