# Every parameter is described in docs/parameters.md of apneaflow.
format_version: 1
default:
  - apnea-ecg-official
  - apnea-ecg-subjects
quality:
  max_clipped_share: 0.3
  max_hum_share: 0.9
  min_qrs_contrast: 6.0
  min_heart_rate_bpm: 20.0
  max_heart_rate_bpm: 220.0
  max_beat_gap_s: 5.0
  max_bad_interval_share: 0.6
  min_spo2_percent: 25.0
  max_spo2_fall_percent: 20.0
  max_constant_s: 3600
validate:
  min_usable_hours: 0.25
  min_usable_share: 0.5
  min_heart_rate_bpm: 30.0
  max_heart_rate_bpm: 150.0
  max_set_aside_share: 0.5
  warn_fault_s: 60.0
  warn_beat_gap_s: 0.0
  warn_bad_interval_share: 0.05
  warn_irregularity: 0.15
  warn_dc_offset: 1.0
evaluate:
  bootstrap_draws: 2000
  confidence: 0.95
ahi:
  coverage: 0.9
  label_error: 0.86
drift:
  false_alarm_rate: 0.05
release:
  metric: auc
  floor: 0.75
  margin: 0.05
  max_label_change: 0.1
simulation:
  people: 16
  nights_per_person: 1
  hours: 3.0
  seed: 0
  eeg_event_band_hz:
    - 18.0
    - 22.0
  unrelated_labels: false
experiments:
  apnea-ecg-official:
    cohorts:
      - apnea-ecg
    method: ecg-rhythm
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: official
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 60
      min_event_s: 5.0
      continuous_event: false
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 600.0
    features:
      bridge_s: 6.0
      context_windows: 10
      baseline_windows: 90
    model:
      trees: 400
      learning_rate: 0.04
      leaves: 24
      leaf_windows: 40
      feature_share: 0.25
      random_splits: true
  apnea-ecg-subjects:
    cohorts:
      - apnea-ecg
    method: ecg-rhythm
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 60
      min_event_s: 5.0
      continuous_event: false
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 600.0
    features:
      bridge_s: 6.0
      context_windows: 10
      baseline_windows: 90
    model:
      trees: 400
      learning_rate: 0.04
      leaves: 24
      leaf_windows: 40
      feature_share: 0.25
      random_splits: true
  demo:
    cohorts:
      - simulated
    method: ecg-rhythm
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 60
      min_event_s: 5.0
      continuous_event: false
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 600.0
    features:
      bridge_s: 6.0
      context_windows: 10
      baseline_windows: 90
    model:
      trees: 400
      learning_rate: 0.04
      leaves: 24
      leaf_windows: 40
      feature_share: 0.25
      random_splits: true
  lab:
    cohorts:
      - nights/cohort.csv
    method: ecg-rhythm
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 2
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 60
      min_event_s: 5.0
      continuous_event: false
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 600.0
    features:
      bridge_s: 6.0
      context_windows: 10
      baseline_windows: 90
    model:
      trees: 40
      learning_rate: 0.04
      leaves: 24
      leaf_windows: 40
      feature_share: 0.25
      random_splits: true
  ecg-rhythm:
    cohorts:
      - simulated
    method: ecg-rhythm
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 60
      min_event_s: 5.0
      continuous_event: false
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 600.0
    features:
      bridge_s: 6.0
      context_windows: 10
      baseline_windows: 90
    model:
      trees: 400
      learning_rate: 0.04
      leaves: 24
      leaf_windows: 40
      feature_share: 0.25
      random_splits: true
  ecg-rhythm-net:
    cohorts:
      - simulated
    method: ecg-rhythm-net
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 60
      min_event_s: 5.0
      continuous_event: false
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 600.0
    features:
      bridge_s: 6.0
      context_windows: 10
      baseline_windows: 90
    model:
      networks: 2
      steps: 1400
      crops: 6
      crop_minutes: 48
      stretch: 0.2
      width: 16
      dropout: 0.1
      learning_rate: 0.02
      weight_decay: 0.1
      tree_share: 0.35
      trees:
        trees: 400
        learning_rate: 0.04
        leaves: 24
        leaf_windows: 40
        feature_share: 0.25
        random_splits: true
  ecg-wavelet:
    cohorts:
      - simulated
    method: ecg-wavelet
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 60
      min_event_s: 5.0
      continuous_event: false
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 0.0
    features:
      rate_hz: 100
      wavelet: sym2
      levels: 6
    model:
      classifier: forest
      forest:
        class_weights: false
        max_windows:
        trees: 250
        split_features: 2
        leaf_windows: 1
      lstm:
        layers: 2
        units: 50
        dropout: 0.2
        epochs: 50
        batch_windows: 32
        learning_rate: 0.001
  eeg-cnn:
    cohorts:
      - simulated
    method: eeg-cnn
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 30
      min_event_s: 10.0
      continuous_event: true
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 0.0
    features:
      rate_hz: 125
      z_score: night
    model:
      filters_1: 8
      filters_2: 128
      filters_3: 16
      taps_1: 35
      taps_2: 175
      taps_3: 175
      pool: 7
      dense_units: 64
      dropout: 0.1
      learning_rate: 0.00163
      batch_windows: 32
      epochs: 40
      max_windows:
      validation_share: 0.1
      balance: auto
      weight_power: 0.5
  eeg-spectrogram:
    cohorts:
      - simulated
    method: eeg-spectrogram
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: severity
      length_s: 30
      min_event_s: 5.0
      continuous_event: false
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 0.0
    features:
      frame_s: 2.0
      step_s: 0.5
      max_hz: 45.0
      range_db:
        - -55.0
        - 5.0
    model:
      network: yolov8
      weights:
      side_px: 224
      epochs: 20
      images_per_class:
      batch_images: 16
      learning_rate: 0.00125
      weight_decay: 0.0005
  eeg-subband:
    cohorts:
      - simulated
    method: eeg-subband
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 30
      min_event_s: 10.0
      continuous_event: false
      normal_from_sleep_only: true
      min_usable_share: 0.5
      max_unusable_s: 0.0
    features:
      rate_hz: 100
      filter_order: 4
      entropy_order: 2
      entropy_tolerance: 0.2
    model:
      class_weights: true
      max_windows:
      trees: 85
      split_features:
      leaf_windows: 1
      neighbours: 5
      kernel: rbf
      degree: 3
      c:
        - 1.0
      inner_folds: 3
      svm_windows: 8000
      nca_windows: 600
      nca_lambdas: 16
      nca_top_lambda: 15.0
      nca_folds: 5
      nca_threshold: 0.02
      classifier: forest
  oximetry:
    cohorts:
      - simulated
    method: oximetry
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 60
      min_event_s: 5.0
      continuous_event: false
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 600.0
    features:
      smoothing_s: 2.5
      fall_delay_s: 0.0
      context_windows: 10
      baseline_windows: 90
    model:
      trees: 400
      learning_rate: 0.04
      leaves: 8
      leaf_windows: 80
      feature_share: 0.25
      random_splits: true
  ptt-spectrogram:
    cohorts:
      - simulated
    method: ptt-spectrogram
    recordings: []
    seed: 0
    quick: false
    read: {}
    protocol:
      name: subjects
      folds: 5
      repeats: 1
      test_fraction:
      validation_fraction: 0.0
      seed: 0
      shuffle:
    windows:
      target: apnea
      length_s: 60
      min_event_s: 5.0
      continuous_event: false
      normal_from_sleep_only: false
      min_usable_share: 0.5
      max_unusable_s: 240.0
    features:
      backbone: vgg16
      layer: fc6
      weights:
      context_s: 300.0
      rate_hz: 4.0
      window_samples: 48
      overlap_samples: 8
      fft_points: 256
      range_db:
        - -20.0
        - 40.0
    model:
      classifier: svm
      svm:
        class_weights: false
        max_windows:
        kernel: rbf
        degree: 3
        c:
          - 0.001
          - 0.01
          - 0.1
          - 1.0
          - 10.0
          - 100.0
          - 1000.0
        inner_folds: 3
        svm_windows: 8000
      knn:
        class_weights: false
        max_windows:
        neighbours: 5
