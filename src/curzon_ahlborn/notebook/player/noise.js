// Random numbers that a seed can repeat, which Math.random cannot.

/** Doty-Humphrey's generator sfc32, with Marsaglia's polar method for normal variates. */
class RandomGenerator {
  constructor(seed, stream) {
    this.state = Int32Array.of(seed, stream, 0x9e3779b9, 1);
    this.normals = new Float64Array(1024);
    this.remainingCount = 0;
    for (let i = 0; i < 20; i++) this.uniform(); // so that nearby seeds decorrelate
  }

  /** Uniform between −1 and 1. */
  uniform() {
    const s = this.state;
    const result = (s[0] + s[1] + s[3]++) | 0;
    s[0] = s[1] ^ (s[1] >>> 9);
    s[1] = s[2] + (s[2] << 3);
    s[2] = ((s[2] << 21) | (s[2] >>> 11)) + result;
    return (result + 0.5) / 2 ** 31;
  }

  normal() {
    if (!this.remainingCount) this.refill();
    return this.normals[--this.remainingCount];
  }

  refill() {
    while (this.remainingCount < this.normals.length) {
      const u = this.uniform();
      const v = this.uniform();
      const square = u * u + v * v;
      if (square >= 1) continue;
      const factor = Math.sqrt((-2 * Math.log(square)) / square);
      this.normals[this.remainingCount++] = u * factor;
      this.normals[this.remainingCount++] = v * factor;
    }
  }
}
