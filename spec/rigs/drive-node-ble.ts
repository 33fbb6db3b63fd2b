import { expect } from 'chai';

/** Plays the device's part for a running `node-ble.cjs`, and checks what that prints. */
export async function driveNodeBle(mock, { nextLine, exited }) {
  expect(await nextLine()).to.equal('discovering');
  const path = await mock.addPeripheral('AA:BB:CC:DD:EE:01', 'Strap');
  expect([await nextLine(), await nextLine()]).to.eql(['Strap 0102 eset', 'listening']);
  await mock.control('Notify', 'oay', `${path}/service0010/char0011`, [0, 72]);
  expect([await nextLine(), await exited]).to.eql(['0048', [0, null]]);
}
