/** How many answers were right, absent and wrong. */

export interface Tally {
  right: number;
  none: number;
  wrong: number;
  /** A line for each file with an answer that was not right. */
  misses: string[];
}
