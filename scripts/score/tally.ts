/** How often gflow's answers were right, absent and wrong. */

export interface Tally {
  right: number;
  none: number;
  wrong: number;
  /** A line for each answer that was not right. */
  misses: string[];
}
