// box: dunst
import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { ROOT, run, runScript } from '../rigs/programs.js';

describe("the README's first program", () => {
  it('goes on when its button is clicked, and then ends', async () => {
    const [, source] = /```ts\n(.*?)```/s.exec(readFileSync(`${ROOT}/README.md`, 'utf8'));
    const running = runScript(source);
    const window = await run('xdotool', ['search', '--sync', '--onlyvisible', '--class', 'Dunst']);
    await run('xdotool', ['mousemove', '--window', window, '40', '20', 'click', '2']);
    expect(await running).to.equal('deploying');
  });
});
