// box: xfce
import { describeDesktop } from '../rigs/desktop-tests.js';

describeDesktop('Xfce', { pressButton: 'mousemove 1207 92 sleep 0.5 click 1'.split(' '), keepsResident: false });
