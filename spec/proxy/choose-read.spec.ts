import { expect } from 'chai';
import { chooseRead } from '../../lib/proxy/mirror/choose-read.js';

const ONE = { isAlone: true, isOptional: false, wasOmitted: false, isStateHeld: false, failure: undefined };
const OPTIONAL = { ...ONE, isOptional: true };
const SEVERAL = { ...ONE, isAlone: false };
const failed = (member, kind, count = 1) => ({ failure: { member, kind, count } });

describe('the choice between Get and GetAll', () => {
  for (const [member, title, ...parts] of [
    ['Get', 'one stale property', ONE],
    ['Get', 'one optional property', OPTIONAL],
    ['GetAll', 'several stale properties', SEVERAL],
    ['GetAll', 'one property for which a state is already held', ONE, { isStateHeld: true }],
    ['Get', 'a retry for which a state is held', ONE, { isStateHeld: true }, failed('Get', 'busy')],
    ['GetAll', 'a required property that Get did not find', ONE, failed('Get', 'absent')],
    ['Get', 'a required property whose interface GetAll did not find', ONE, failed('GetAll', 'absent', 2)],
    ['Get', 'a property whose object was not exported', ONE, failed('Get', 'unexported')],
    ['Get', 'a required property whose Get was refused', ONE, failed('Get', 'refused')],
    ['GetAll', 'an optional property whose Get was refused', OPTIONAL, failed('Get', 'refused')],
    ['GetAll', 'an optional property whose second Get was refused', OPTIONAL, failed('Get', 'refused', 2)],
    ['Get', 'an optional property whose GetAll was refused too', OPTIONAL, failed('GetAll', 'refused', 2)],
    ['Get', 'an optional property whose Get was not answered', OPTIONAL, failed('Get', 'unanswered')],
    ['GetAll', 'several properties after one failed GetAll', SEVERAL, failed('GetAll', 'refused')],
    ['Get', 'several properties after two failed GetAll', SEVERAL, failed('GetAll', 'refused', 2)],
    ['GetAll', 'several properties after a failed Get', SEVERAL, failed('Get', 'refused', 3)],
    ['Get', 'several properties after a further failed GetAll', SEVERAL, failed('GetAll', 'refused', 4)],
    ['Get', 'a property that GetAll has omitted, among several', SEVERAL, { wasOmitted: true }],
    ['Get', 'a property that GetAll has omitted, on a retry', SEVERAL, { wasOmitted: true }, failed('Get', 'refused')],
  ]) {
    it(`is ${member} for ${title}`, () => {
      expect(chooseRead(Object.assign({}, ...parts))).to.equal(member);
    });
  }
});
