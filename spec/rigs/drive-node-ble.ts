import { expect } from 'chai';

/** Makes the BlueZ mock act as a heart-rate monitor for a running `node-ble.cjs`, and checks the script's output. */
export async function driveNodeBle(mock, { nextLine, exited }) {
  expect(await nextLine()).to.equal('discovering');
  // node-ble reads ServicesResolved before it listens, and would wait for ever if that changed in between.
  const path = await mock.addPeripheral('AA:BB:CC:DD:EE:01', 'Strap', { manner: 'prompt' });
  expect([await nextLine(), await nextLine()]).to.eql(['Strap 0102 eset', 'listening']);
  await mock.control('Notify', 'oay', `${path}/service0010/char0011`, [0, 72]);
  expect([await nextLine(), await exited]).to.eql(['0048', [0, null]]);
}
