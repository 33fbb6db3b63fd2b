// box: dunst mpv portal tray
import { expect } from 'chai';
import { startFirstProgram } from '../rigs/manual.js';
import { run } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';

const xdotool = (...args) => run('xdotool', args);

describe("the manual's first program", () => {
  it('for notifications prints the button that is clicked, and ends', async () => {
    const { nextLine, exited } = startFirstProgram('docs/clients/notifications.md');
    const window = await xdotool('search', '--sync', '--onlyvisible', '--class', 'Dunst');
    await xdotool('mousemove', '--window', window, '40', '20', 'click', '2');
    expect([await nextLine(), await exited]).to.eql(['you chose stop', [0, null]]);
  });

  it('for media players prints the state of mpv', async () => {
    expect(await startFirstProgram('docs/clients/mpris.md').nextLine()).to.match(/^mpv (stopped|playing|paused) /);
  });

  it('for portals opens a dialog, and ends when that is cancelled', async () => {
    const { nextLine, exited } = startFirstProgram('docs/clients/portal.md');
    const dialog = () => xdotool('search', '--onlyvisible', '--name', '^Pick a picture$').catch(() => '');
    await xdotool('windowfocus', '--sync', await waitFor('the dialog', dialog));
    while (await dialog()) await xdotool('key', 'Escape', 'sleep', '0.2');
    expect([await nextLine(), await exited]).to.eql(['cancelled', [0, null]]);
  });

  it('for the tray shows its icon', async () => {
    expect(await startFirstProgram('docs/clients/tray.md').nextLine()).to.equal('in the tray');
  });
});
