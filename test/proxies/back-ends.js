// Application servers from Debian. Each serves the files in `root`, and gives its URL.
const { mkdirSync, writeFileSync } = require('node:fs')
const { delimiter, join } = require('node:path')
const { freePort, tempDir } = require('../helpers/network')
const { locate, startServer } = require('./servers')

const TOMCAT_HOME = '/usr/share/tomcat10'
const WEB_XML = `<web-app metadata-complete="true">
  <servlet>
    <servlet-name>files</servlet-name>
    <servlet-class>org.apache.catalina.servlets.DefaultServlet</servlet-class>
  </servlet>
  <servlet-mapping><servlet-name>files</servlet-name><url-pattern>/</url-pattern></servlet-mapping>
</web-app>`

// Without bindOnInit, the port opens only when the pages are ready.
const serverXml = (port, root) => `<Server port="-1">
  <Service name="Catalina">
    <Connector address="127.0.0.1" port="${port}" bindOnInit="false" />
    <Engine name="Catalina" defaultHost="localhost">
      <Host name="localhost">
        <Context path="" docBase="${root}"><JarScanner scanClassPath="false" /></Context>
      </Host>
    </Engine>
  </Service>
</Server>`

async function startTomcat(t, root) {
  const jars = ['bootstrap.jar', 'tomcat-juli.jar'].map((jar) =>
    locate(jar, [`${TOMCAT_HOME}/bin`]),
  )
  const port = await freePort()
  const base = tempDir(t)
  mkdirSync(join(base, 'conf'))
  writeFileSync(join(base, 'conf/server.xml'), serverXml(port, root))
  writeFileSync(join(base, 'conf/web.xml'), WEB_XML)
  await startServer(t, port, [
    'java',
    '-XX:TieredStopAtLevel=1',
    `-Dcatalina.home=${TOMCAT_HOME}`,
    `-Dcatalina.base=${base}`,
    '-classpath',
    jars.join(delimiter),
    'org.apache.catalina.startup.Bootstrap',
  ])
  return `http://127.0.0.1:${port}`
}

const WSGI_APPLICATION = `
import os

def application(environ, start_response):
    path = os.environ["PAGES"] + os.path.normpath("/" + environ["PATH_INFO"])
    if not os.path.isfile(path):
        start_response("404 Not Found", [])
        return []
    start_response("200 OK", [])
    with open(path, "rb") as page:
        return [page.read()]
`

async function startGunicorn(t, root) {
  const port = await freePort()
  const directory = tempDir(t)
  writeFileSync(join(directory, 'pages.py'), WSGI_APPLICATION)
  const command = ['gunicorn', '--bind', `127.0.0.1:${port}`, '--chdir', directory, 'pages']
  await startServer(t, port, command, { PAGES: root })
  return `http://127.0.0.1:${port}`
}

module.exports = { startGunicorn, startTomcat }
