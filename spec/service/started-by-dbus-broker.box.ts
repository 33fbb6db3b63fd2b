// box: broker polkit
import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { IDLE } from '../rigs/activation.js';
import { describeActivation } from '../rigs/installed-service.js';

describeActivation('a system service that systemd starts for dbus-broker', (pid) => {
  expect(readFileSync(`/proc/${pid}/cgroup`, 'utf8')).to.include(`/${IDLE}.service`);
});
