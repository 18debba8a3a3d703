// The node writes `features.js`, which imports the `feature.js` of each feature that has screens.
export {};
