import { expect } from 'chai';
import fc from 'fast-check';
import { ConnectError } from '../../lib/index.js';
import { escapeValue, parseAddress, splitAddresses } from '../../lib/transport/address.js';
import { sessionBusAddress, systemBusAddress } from '../../lib/transport/bus-addresses.js';

describe('addresses', () => {
  it('are split at semicolons, and their percent escapes are decoded as UTF-8', () => {
    const [first, second] = splitAddresses('unix:path=/a%20b%3b%C3%a9,guid=1;tcp:host=::1;').map(parseAddress);
    expect(first).to.eql({
      transport: 'unix',
      parameters: new Map([
        ['path', '/a b;é'],
        ['guid', '1'],
      ]),
    });
    expect(second.parameters.get('host')).to.equal('::1');
  });

  it('carry any text through escaping and parsing', () => {
    fc.assert(
      fc.property(fc.string({ unit: fc.constantFrom(...'%;,=: é😀a\n\\') }), (text) => {
        expect(escapeValue(text)).to.match(/^[-\w/.*%]*$/);
        expect(parseAddress(`unix:path=${escapeValue(text)}`).parameters.get('path')).to.equal(text);
      }),
    );
  });

  for (const [text, message] of [
    ['/run/bus', 'names no transport'],
    ['unix:path', 'expected key=value'],
    ['unix:path=a,path=b', 'occurs twice'],
    ['unix:path=%4', 'two hex digits'],
    ['unix:path=%ff', 'not UTF-8'],
    ['unix:path=a%00', 'without NUL'],
  ]) {
    it(`are refused when malformed: ${text}`, () => expect(() => parseAddress(text)).to.throw(ConnectError, message));
  }

  it('of the session bus come from its variable, the runtime folder, or launchd', () => {
    expect(sessionBusAddress({ DBUS_SESSION_BUS_ADDRESS: 'a:', XDG_RUNTIME_DIR: '/r' }, 'linux')).to.equal('a:');
    expect(sessionBusAddress({ DBUS_SESSION_BUS_ADDRESS: '', XDG_RUNTIME_DIR: '/r,1' }, 'linux')).to.equal(
      'unix:path=/r%2c1/bus',
    );
    expect(sessionBusAddress({}, 'darwin')).to.equal('launchd:env=DBUS_LAUNCHD_SESSION_BUS_SOCKET');
    expect(() => sessionBusAddress({}, 'linux')).to.throw(ConnectError, 'dbus-run-session');
  });

  it('of the system bus come from its variable or the standard path', () => {
    expect(systemBusAddress({ DBUS_SYSTEM_BUS_ADDRESS: 'a:' })).to.equal('a:');
    expect(systemBusAddress({})).to.equal('unix:path=/var/run/dbus/system_bus_socket');
  });
});
