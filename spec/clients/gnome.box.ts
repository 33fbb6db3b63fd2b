// box: gnome
import { describeDesktop } from '../rigs/desktop-tests.js';

describeDesktop('GNOME', {
  pressButton: 'mousemove 630 70 sleep 0.5 mousemove 640 75 sleep 1.5 mousemove 640 130 sleep 0.5 click 1'.split(' '),
  menuButton: 1,
  isGnome: true,
});
