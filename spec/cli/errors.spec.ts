import { expect } from 'chai';
import { DBusError } from '../../lib/index.js';
import { rejection } from '../rigs/outcomes.js';
import { NAME } from '../rigs/serving.js';
import { inProcess } from './in-process.js';
import { APP, ESCAPED, serveApp } from './services.js';

async function expectOneLine(running, code, message) {
  const failure = await rejection(running);
  expect([failure.code, failure.stdout]).to.eql([code, '']);
  expect(failure.stderr)
    .to.match(/^dbus-rx: [^\n]+\n$/)
    .and.include(message);
}

describe('the command, before it has a bus,', () => {
  for (const [code, message, ...args] of [
    [1, 'cannot connect to any of these addresses: a:', '--address', 'a:;b:', 'list'],
    [1, 'no socket at that path', '--system', 'list'],
    [2, 'too many arguments', 'emit', '/', 'a.b', 'C', 's', 'a', 'b'],
    [2, 'expected an integer for type "u", got "1.5"', 'emit', '/', 'a.b', 'C', 'u', '1.5'],
    [2, 'usage: dbus-rx tree DEST [PATH]', 'tree'],
    [2, 'list has no option --xml', 'list', '--xml'],
    [2, "Unknown option '--colour'", 'list', '--colour'],
    [2, 'only one of', 'list', '--system', '--session'],
    [2, 'expected one of list', 'lsit'],
    [2, '--timeout takes a positive number', 'list', '--timeout', '-1'],
  ]) {
    it(`fails with one line: ${message}`, () => expectOneLine(inProcess().text(...args), code, message));
  }
});

describe('the command, on a bus,', () => {
  let rig, command;
  beforeEach(async () => {
    rig = await serveApp();
    command = inProcess(rig.daemon.address);
  });

  for (const [code, message, ...args] of [
    [1, `a.Bad: ${ESCAPED.replace('\\n', ' ')}`, 'call', ...APP, 'Fail'],
    [2, 'argument 0: expected a bigint', 'call', ...APP, 'Echo', '[-1, {}]'],
    [1, 'a.App has no method Ecco', 'call', ...APP, 'Ecco', '[]'],
    [2, 'too few arguments', 'call', ...APP, 'Echo', 'ta{sv}', '1'],
    [2, 'needs its type', 'call', ...APP, 'Echo', '[1, {"k": 1}]'],
    [2, 'not valid JSON', 'set', ...APP, 'Level', 'high'],
  ]) {
    it(`fails with one line: ${message}`, () => expectOneLine(command.text(...args), code, message));
  }

  it('names a path that has no object, however the service says so', async () => {
    rig.server.calls('/empty').subscribe((call) => {
      if (call.message.member === 'Introspect') call.reply({ signature: 's', body: ['<node/>'] });
      else call.fail(new DBusError('org.freedesktop.DBus.Error.UnknownMethod', 'no'));
    });
    for (const path of ['/empty', '/none']) {
      const uses = [
        ['introspect'],
        ['generate'],
        ['watch'],
        ['get', 'a.b'],
        ['call', 'a.b', 'C'],
        ['set', 'a.b', 'C', 'u', '1'],
      ];
      await Promise.all(
        uses.map(([name, ...rest]) =>
          rejection(command.text(name, NAME, path, ...rest), Error, `there is no object at ${path};`),
        ),
      );
    }
  });

  it('lists the rest of a tree in which one object fails, and exits with status 1', async () => {
    const serve = (path, xml) =>
      rig.server.calls(path).subscribe((call) => call.reply({ signature: 's', body: [xml] }));
    serve('/tree', '<node><node name="bad"/><node name="good"/></node>');
    serve('/tree/good', '<node/>');
    rig.server.calls('/tree/bad').subscribe((call) => call.fail(new DBusError('a.Broken', 'broken')));
    const failure = await rejection(command.text('tree', '--list', NAME, '/tree'));
    expect(failure).to.include({ code: 1, stdout: '/tree\n/tree/good\n', stderr: 'dbus-rx: /tree/bad: broken\n' });
  });
});
