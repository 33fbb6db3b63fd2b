// box: plasma
import { describeDesktop } from '../rigs/desktop-tests.js';

describeDesktop('Plasma', { pressButton: 'sleep 0.5 mousemove 336 171 sleep 0.5 click 1'.split(' ') });
