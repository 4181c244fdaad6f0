// A clock that runs only while its figure is playing and on the screen.

const reducedMotionQuery = matchMedia("(prefers-reduced-motion: reduce)");

/** Calls `onTick` at each frame, with the seconds since the last. */
function createClock(onTick) {
  let [playing, isVisible] = [false, false];
  let requestId, previousTime;

  function handleFrame(now) {
    // The step is capped, so that time in a hidden tab does not count.
    const seconds = Math.min((now - (previousTime ?? now)) / 1000, 0.25);
    previousTime = now;
    requestId = requestAnimationFrame(handleFrame);
    onTick(seconds);
  }

  function resume() {
    cancelAnimationFrame(requestId);
    previousTime = undefined;
    if (playing && isVisible) requestId = requestAnimationFrame(handleFrame);
  }

  new IntersectionObserver((entries) => {
    isVisible = entries.at(-1).isIntersecting;
    resume();
  }).observe(root);

  return {
    get playing() {
      return playing;
    },
    set playing(value) {
      playing = value;
      resume();
    },
  };
}
