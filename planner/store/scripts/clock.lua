-- The time on the server that holds KEYS[1]; in a cluster, a bare TIME may go to another.
return redis.call('TIME')
