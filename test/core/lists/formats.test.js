const { readdirSync, readFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { readList } = require('../../../dist/lib/core/lists/formats/range-file')
const { infoFor } = require('../../helpers/app')
const { check, checkAll } = require('../../helpers/ranges')

const SAMPLES = join(__dirname, '../../fixtures/list-samples')
const NET = '203.0.113.0/24'
const OTHER = '192.0.2.0/24'
const ENDS = ['203.0.113.0', '203.0.113.255']
const sample = (name) => readFileSync(join(SAMPLES, name))

t.test('the samples', async (t) => {
  const READINGS = {
    'aws.json': /feed: "aws"/,
    'azure.json': /feed: "azure"/,
    'commented.json': [NET],
    'drop.ndjson': [NET],
    'dshield.txt': [NET],
    'first-last.csv': ENDS,
    'geofeed.csv': [NET],
    'github.json': /feed: "github-hooks"/,
    'google.json': [NET, '2001:db8::/64'],
    'ipsum.txt': ['203.0.113.7', '192.0.2.9'],
    'masks.txt': [NET, OTHER],
    'mixed.conf': /^line 2: one list cannot hold both "allow" and "deny" lines/,
    'nginx.conf': [NET, '2001:db8::/32'],
    'space-netmask.txt': [NET],
    'spreadsheet.csv': [NET, '2001:db8::/48'],
    'titled.csv': [NET],
    'two-columns.csv': /"network" and "gateway" .* "column"/,
  }
  t.strictSame(Object.keys(READINGS), readdirSync(SAMPLES).sort())
  for (const [name, expected] of Object.entries(READINGS)) {
    await check(t, sample(name), expected, {}, name)
  }
})

t.test('a field settles what is ambiguous', async (t) => {
  t.match((await readList(sample('first-last.csv'))).warning, 'format')
  t.equal((await readList(sample('first-last.csv'), { format: 'list' })).warning, undefined)
  t.equal((await readList(Buffer.from('192.0.2.1, 192.0.2.2\n192.0.2.3'))).warning, undefined)
  await checkAll([
    [sample('first-last.csv'), [NET], { format: 'first-last' }],
    [sample('first-last.csv'), ENDS, { format: 'list' }],
    [sample('space-netmask.txt'), ['203.0.113.0', '255.255.255.0'], { format: 'list' }],
    [sample('two-columns.csv'), [NET], { column: 'Network' }],
    [sample('two-columns.csv'), ['192.0.2.1'], { column: 2 }],
    [sample('two-columns.csv'), [NET, '192.0.2.1'], { format: 'list' }],
    [sample('two-columns.csv'), /titles are: "network", "gateway"/, { column: 'net' }],
    [`${ENDS},ZZ`, /column 1 and column 2 .*"format"/],
    [`${ENDS.join(' ')} ZZ`, [NET], { format: 'first-last' }],
    [ENDS.join(';'), [NET], { format: 'first-last' }],
    [`${NET} 1;`, [NET], { column: 1 }],
    ['203.0.113.0\t24\n192.0.2.0\t24', /could be prefix lengths.*"column"/],
    ['203.0.113.0\t24', ['203.0.113.0'], { column: 1 }],
    [`;${NET};Berlin`, /first cell is empty.*"column"/, { mayBeEmpty: true }],
    [`;${NET};Berlin`, [NET], { column: 2 }],
    [`${NET},allow\n${OTHER},deny`, /both "allow" and "deny" rows/],
    [`{"ours":["${NET}"],"theirs":["${OTHER}"]}`, /"ours", "theirs".*"column"/],
    [`{"ours":["${NET}"],"theirs":["${OTHER}"]}`, [NET], { column: 'ours' }],
    [`[{"net":"${NET}","via":"192.0.2.1"}]`, /"net" and "via"/],
    [`[{"net":"${NET}","via":"192.0.2.1"}]`, [NET], { column: 'net' }],
    [`<a>${NET}</a>`, [NET], { parse: (text) => [text.slice(3, -4)] }],
    ['x', /must return an array of strings/, { parse: () => NET }],
    ['x', /"parse" threw/, { parse: JSON.parse }],
    ['x', /^item 1: "any"/, { parse: () => ['any'] }],
  ])(t)
})

t.test(
  'tables',
  checkAll([
    [`IP address\n${NET}`, [NET]],
    [`sep=;\nOrt;Netz\n;${NET}\nBonn;`, [NET]],
    [`| Site | Range |\n| --- | :-: |\n| Bonn | ${NET} |`, [NET]],
    [`name   network\nBonn   ${NET}`, [NET]],
    [`site,ranges\n"Bonn\n""old""","${NET}, ${OTHER}"`, [NET, OTHER]],
    [`ip,note\n${NET},a\n\ufeffip,note\n${OTHER},b`, [NET, OTHER]],
    [`ip_from,ip_to\n${ENDS}`, [NET]],
    ['Address,Netmask\n203.0.113.0,255.255.255.0', [NET]],
    ['network;prefix length\n203.0.113.0;24', [NET]],
    ['Network,Prefix length\n192.0.2.0/24,24\n203.0.113.0,24', [NET, OTHER]],
    ['[{"ip":"192.0.2.0/24"},{"ip":"203.0.113.0","prefixLength":24}]', [NET, OTHER]],
    ['Address,Subnet\n203.0.113.0,/24', [NET]],
    [`Name,Start,End\nA,,\nB,${ENDS}`, [NET]],
    [`Name,IP\nA,\nB,${NET}`, [NET], { column: 'IP' }],
    [`Name,IP\n# A,${OTHER}\n"#B",${NET}`, [NET]],
    [`ip,mac,seen\n${NET},00:1a:2b:3c:4d:5e,2026-01-01 12:30:00`, [NET]],
  ]),
)

t.test(
  'nothing that may be an entry is passed over',
  checkAll([
    [`192.0.2.300\n${NET}`, /^line 1: "192.0.2.300"/],
    [`private\n${NET}`, /^line 1: "private"/],
    [`ip.example.com\n${NET}`, /"ip.example.com"/],
    [`192.0.2,Bonn\n${NET},Paris`, /"192.0.2" stands above/],
    [`ip,site\n192.0.2.300,Bonn\n${NET},Paris`, /^line 2: "192.0.2.300"/],
    [`site,ip\nBonn,${NET}\n${OTHER}`, /^line 3: this row has no cell in "ip"/],
    [`ip,spare\n${NET},\n,${OTHER}`, /^line 3: "ip" and "spare"/],
    [`ip,site\n${NET},"Bonn\n${OTHER},Paris`, /^line 2: a quote is never closed/],
    [`{"cidr":"${NET}"}\n{"id":2}`, /^line 2: this record holds no range/],
    [`{"cidr":"${NET}"}\n{"type":"metadata","records":2}`, /counts 2 records, but there are 1/],
    [`["${NET}",`, /not valid JSON/],
    [`\`\`\`csv\n${NET},a\n\`\`\``, /Markdown fence/],
    [`Ticket,IP\n#101,${NET}`, /^line 2: .*a comment, or a row/, { mayBeEmpty: true }],
    ['Address,Size\n203.0.113.0,24', /could be prefix lengths/],
    [`IP,Note\n${NET},"Bob\n${OTHER},x\n192.0.3.0,"Al`, /^line 2: a quote is never closed/],
    ['name,ip\nA,"192.0.2.1\n- 192.0.2.9"', /^line 2/],
    [`ip,action\n${NET},Whitelist\n${OTHER},blocked`, /both "allow" and "deny"/],
    ['Network error\n', /^line 1/, { mayBeEmpty: true }],
    [JSON.stringify([{ ips: Array(1001).fill(NET) }]), /"parse"/],
    [
      JSON.stringify(
        Object.fromEntries(Array.from({ length: 5000 }, (_, index) => [`key${index}`, 1])),
      ),
      /too large/,
    ],
    [Buffer.from('PK\x03\x04'), /archive/],
  ]),
)

t.test(
  'directives',
  checkAll([
    [`# ours\nallow ${NET}; allow ${OTHER}; # both\ndeny all;`, [NET, OTHER]],
    [`deny ${NET};\nallow all;`, [NET]],
    ['allow a00::1;', ['a00::1']],
    [`set_real_ip_from ${NET};\nreal_ip_header CF-Connecting-IP;`, [NET]],
    ['Order deny,allow\nDeny from all\nAllow from 203.0.113 192.0.2.0/255.255.255.0', [NET, OTHER]],
    [`<RequireAll>\n  Require all granted\n  Require not ip ${NET}\n</RequireAll>`, [NET]],
    [`RemoteIPTrustedProxy ${NET}`, [NET]],
    [`allow ${NET};\nallow all;`, /^line 2: "all"/],
    [`deny all;\nallow ${NET};`, /^line 2: nginx never reaches/],
    [`allow ${NET};\ninclude more.conf;`, /^line 2: "include more.conf"/],
  ]),
)

t.test('netmasks, wildcards and invisible characters', async (t) => {
  await checkAll([
    ['203.0.113.0,255.255.255.0 192.0.2.9 255.255.255.0', [NET, OTHER]],
    ['203.0.113.7, 255.255.255.0', ['203.0.113.7', '255.255.255.0']],
    ['10.0.0.0 224.0.0.0', ['10.0.0.0', '224.0.0.0']],
    ['10.* 172.16.*.*', ['10.0.0.0/8', '172.16.0.0/16']],
    ['*.*.*.*', /wildcard/],
    ['\u200e203.0.\u200b113.0/24\u2060\n\x1a', [NET]],
    ['["\\u200b203.0.113.0/24"]', [NET]],
    ['“203.0.113.0 — 203.0.113.255”', [NET]],
  ])(t)
  for (const trust of [
    '203.0.113.*',
    '203.0.113.0/255.255.255.0',
    'loopback 203.0.113.0 255.255.255.0',
  ]) {
    t.strictSame(
      ['203.0.113.200', '203.0.114.0'].map((peer) => infoFor({ trust }, peer).peerTrusted),
      [true, false],
      trust,
    )
  }
})

t.test(
  'what a local file may say to be empty',
  checkAll([
    ...['# nobody\n', '; 192.0.2.1\n', '[]', '// nobody\n[\n]', 'ip,note\n'].map((content) => [
      content,
      [],
      { mayBeEmpty: true },
    ]),
    ['# nobody\n', [], { mayBeEmpty: true, column: 2 }],
    ...['', ' \n', '\ufeff'].map((content) => [content, /leave a comment/, { mayBeEmpty: true }]),
    ['Your IP address has been blocked\n', /^line 1/, { mayBeEmpty: true }],
  ]),
)
