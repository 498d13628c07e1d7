# Zhu et al. 2021: six facial movements by gradient boosting, and two-stage commands for a robot arm.
# Your recordings: data=FILE.yaml, with the field subject and the classes below.
# Folds over windows, which leak, as the paper's seem to: split.by=window split.allow_leak=true
data:
  source:
    _target_: bcidl.datasets.Simulator
    streams: {emg: {channels: [frontalis, left_eye, right_eye, masseter, left_mouth, right_mouth], rate: 1000}}
    classes: [LEb, LEBO, REBO, Bk, TML, TMR]
    trial: 3
    rest: 5
    repetitions: 5
    runs: 1
  target: {events: ["*"]}
preprocess: {notch: {frequency: 50}, band_pass: {low: 10, high: 450, order: 2}}
window: {trial: [1.5, 2.65], length: 0.2, step: 0.05}
split: {by: trial, within: subject, k: 5}
model: {_target_: sklearn.ensemble.GradientBoostingClassifier}
features: &elected {variance: {}, rms: {}, mean_absolute_change: {}}
control: zhu2021
variants:
  logistic: {model: logistic, features: *elected}
  naive Bayes: {model: naive_bayes, features: *elected}
  tree: {model: tree, features: *elected}
  linear SVM: {model: {name: svm, kernel: linear}, features: *elected}
  MLP: {model: mlp, features: *elected}
  ridge: {model: ridge, features: *elected}
  random forest: {model: {_target_: sklearn.ensemble.RandomForestClassifier}, features: *elected}
  QDA: {model: {_target_: sklearn.discriminant_analysis.QuadraticDiscriminantAnalysis, reg_param: 0.001}, features: *elected}
  AdaBoost: {model: {_target_: sklearn.ensemble.AdaBoostClassifier}, features: *elected}
  histogram boosting: {model: boosting, features: *elected}  # scikit-learn's form of LightGBM
  LDA: {model: lda, features: *elected}
  LDA, all features: {model: lda, features: zhu2021}
  LDA, MAV: {model: lda, features: {mav: {}}}
  LDA, RMS: {model: lda, features: {rms: {}}}
  LDA, MC: {model: lda, features: {mean_change: {}}}
  LDA, MAC: {model: lda, features: {mean_absolute_change: {}}}
  LDA, MAX: {model: lda, features: {maximum: {}}}
  LDA, ZC: {model: lda, features: {zero_crossings: {}}}
  LDA, VAR: {model: lda, features: {variance: {}}}
  LDA, ARC: {model: lda, features: {autoregression: {order: 3}}}
presets:
  full:
    data.source.repetitions: 20
    variants:  # 12 classifiers × (8 features alone, all of them, and the elected three)
      - gradient boosting: {}
        logistic: {model: logistic}
        naive Bayes: {model: naive_bayes}
        tree: {model: tree}
        linear SVM: {model: {name: svm, kernel: linear}}
        MLP: {model: mlp}
        ridge: {model: ridge}
        random forest: {model: {_target_: sklearn.ensemble.RandomForestClassifier}}
        QDA: {model: {_target_: sklearn.discriminant_analysis.QuadraticDiscriminantAnalysis, reg_param: 0.001}}
        AdaBoost: {model: {_target_: sklearn.ensemble.AdaBoostClassifier}}
        histogram boosting: {model: boosting}
        LDA: {model: lda}
      - MAV: {features: {mav: {}}}
        RMS: {features: {rms: {}}}
        MC: {features: {mean_change: {}}}
        MAC: {features: {mean_absolute_change: {}}}
        MAX: {features: {maximum: {}}}
        ZC: {features: {zero_crossings: {}}}
        VAR: {features: {variance: {}}}
        ARC: {features: {autoregression: {order: 3}}}
        all features: {features: zhu2021}
        elected: {features: *elected}
    variants.gradient boosting, elected: null  # the study itself
