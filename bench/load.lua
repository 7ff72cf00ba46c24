-- For wrk: thousands of different clients behind one more proxy, and a summary in JSON.
local requests = {}
local sent = 0

function init()
  math.randomseed(1)
  for index = 1, 8192 do
    local client = string.format("%d.%d.%d.%d",
      math.random(11, 99), math.random(0, 255), math.random(0, 255), math.random(0, 255))
    requests[index] = wrk.format("GET", nil, { ["X-Forwarded-For"] = client .. ", 10.0.0.5" })
  end
end

function request()
  sent = sent % #requests + 1
  return requests[sent]
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    '{"perSecond":%f,"p50":%d,"p99":%d,"requests":%d,"refused":%d,"errors":%d}\n',
    summary.requests / summary.duration * 1e6, latency:percentile(50), latency:percentile(99),
    summary.requests, errors.status,
    errors.connect + errors.read + errors.write + errors.timeout))
end
